"""Time the import of the library against those it cannot do without, and that of the help."""

import sys

from validation.benchmark import processes
from validation.benchmark.records import Measurement, NotMeasured

WORK = "import"
OURS = "from lcpm_py import ppm"
HELP = "import lcpm_py.cli.app"
FLOOR = "import pandas, scipy.linalg, formulaic"
_ROUNDS = 7

_SCRIPT = """
import time
start = time.perf_counter()
{statement}
print(time.perf_counter() - start)
"""


def measure(timeout: float) -> dict[str, Measurement | NotMeasured]:
    """The best of a few fresh interpreters each, taken in turns so that load hits both alike."""
    statements = OURS, FLOOR, HELP
    try:
        rounds = [[_once(statement, timeout) for statement in statements] for _ in range(_ROUNDS)]
    except NotMeasured as reason:
        return dict.fromkeys(statements, reason)
    best = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    return dict(zip(statements, best, strict=True))


def _once(statement: str, timeout: float) -> Measurement:
    script = _SCRIPT.format(statement=statement)
    return Measurement(float(processes.run([sys.executable, "-c", script], timeout)))
