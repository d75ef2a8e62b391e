"""Time one task in this process: `python -m validation.benchmark.worker INPUT OUTPUT` (pickles)."""

import gc
import pickle
import re
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from validation.benchmark.records import Problem, Task, Timing

WARM_UP_ROWS = 1_000
MAX_RUNS = 100
# No further run starts once this much time is spent. A first run pays for fresh memory, so the
# first few have a larger budget; only a very slow fit runs once.
BUDGET_SECONDS = 3.0
FIRST_RUNS, FIRST_RUNS_SECONDS = 3, 20.0


def measure(prepare: Callable[[Problem], Task], problem: Problem) -> Timing:
    """The best time of a few runs, and the memory of the first.

    Each run has a task of its own, so that none gains from what another cached.
    """
    # Some peers fail on a few rows and not on all; only the real run may decide.
    with suppress(Exception):
        prepare(problem.head(WARM_UP_ROWS)).run()
    task = prepare(problem)
    baseline = _reset_peak()
    seconds, outputs = _timed(task)
    peak = None if baseline is None else _memory_bytes("VmHWM") - baseline
    times = [seconds]
    while len(times) < MAX_RUNS and sum(times) < (
        FIRST_RUNS_SECONDS if len(times) < FIRST_RUNS else BUDGET_SECONDS
    ):
        times.append(_timed(prepare(problem))[0])
    return Timing(min(times), peak, task.read(outputs) if task.read else None)


def _timed(task: Task) -> tuple[float, Any]:
    start = time.perf_counter()
    outputs = task.run()
    return time.perf_counter() - start, outputs


def _reset_peak() -> int | None:
    """Lower Linux's high-water mark to the present resident size, and return that size.

    Unlike tracemalloc, the mark sees compiled code's memory and costs no time.
    """
    gc.collect()
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return _memory_bytes("VmRSS")


def _memory_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", status)[0])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with open(sys.argv[1], "rb") as source:
        job = pickle.load(source)
    Path(sys.argv[2]).write_bytes(pickle.dumps(measure(*job)))
