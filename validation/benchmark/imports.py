"""Time `import lcpm_py` against the imports it cannot do without."""

import sys

from validation.benchmark import processes
from validation.benchmark.records import Measurement, NotMeasured
from validation.benchmark.worker import MAX_RUNS

WORK = "import"
OURS = "import lcpm_py"
FLOOR = "import pandas, scipy.linalg, formulaic"
HEAVY = ("cvxpy", "matplotlib")

_SCRIPT = """
import sys, time
start = time.perf_counter()
{statement}
print(time.perf_counter() - start, *(name for name in {heavy} if name in sys.modules))
"""


def measure(timeout: float) -> dict[str, Measurement | NotMeasured]:
    """The best of a few fresh interpreters each, taken in turns so that load hits both alike."""
    try:
        rounds = [(_once(OURS, timeout), _once(FLOOR, timeout)) for _ in range(MAX_RUNS)]
    except NotMeasured as reason:
        return {OURS: reason, FLOOR: reason}
    best = [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]
    return {OURS: best[0], FLOOR: best[1]}


def _once(statement: str, timeout: float) -> Measurement:
    script = _SCRIPT.format(statement=statement, heavy=HEAVY)
    seconds, *heavy = processes.run([sys.executable, "-c", script], timeout).split()
    return Measurement(float(seconds), heavy_imports=tuple(heavy))
