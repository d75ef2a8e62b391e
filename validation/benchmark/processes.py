"""Run each contender in a process of its own, so that none warms or crowds another."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import lcpm_py as lp
from validation.benchmark import worker
from validation.benchmark.records import Coefficients, NotMeasured, Problem, Task, Timing

_HERE = Path(__file__).resolve().parent
_PROJECT = _HERE.parents[1]


def run(command: list[object], timeout: float) -> str:
    """The command's output; a failure or a timeout becomes the reason for a missing figure."""
    try:
        done = subprocess.run(
            list(map(str, command)), cwd=_PROJECT, capture_output=True, text=True, timeout=timeout
        )
    except subprocess.TimeoutExpired:
        raise NotMeasured(f"timed out after {timeout:g} s") from None
    if done.returncode:
        print(done.stderr, file=sys.stderr)
        lines = [line for line in done.stderr.splitlines() if line and line != "Execution halted"]
        raise NotMeasured(f"failed: {lines[-1] if lines else f'exit status {done.returncode}'}")
    return done.stdout


def time_in_python(prepare: Callable[[Problem], Task], problem: Problem, timeout: float) -> Timing:
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "input"), Path(folder, "output")
        with source.open("wb") as handle:
            pickle.dump((prepare, problem), handle, pickle.HIGHEST_PROTOCOL)
        run([sys.executable, "-m", worker.__name__, source, target], timeout)
        return pickle.loads(target.read_bytes())


def time_in_r(function: str, problem: Problem, timeout: float) -> Timing:
    """Numbers travel as raw doubles, so that R fits exactly the same data."""
    covariates = problem.covariates()
    rows, width = covariates.shape
    settings = [rows, worker.WARM_UP_ROWS, worker.MAX_RUNS, worker.BUDGET_SECONDS]
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "input"), Path(folder, "output")
        clusters = [] if problem.grouping is None else [problem.clusters()]
        np.vstack([problem.levels(), covariates.T, *clusters]).tofile(source)
        run(["Rscript", _HERE / "peers.R", function, source, target, *settings], timeout)
        numbers = np.fromfile(target)
    numbers, sd = (numbers[:-1], numbers[-1]) if clusters else (numbers, None)
    (seconds, peak), cuts, slopes = np.split(numbers, [2, -width])
    coefficients = Coefficients("logit", cuts, slopes[None, :], sd)
    return Timing(seconds, None if np.isnan(peak) else peak, coefficients)


def time_replicates_in_r(problem: Problem, timeout: float) -> Timing:
    """It counts only if R's standard errors are ours."""
    frame, design = problem.frame, problem.options["design"]
    covariates = problem.covariates()
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "input"), Path(folder, "output")
        weights = frame[[design.weights, *design.replicates]].to_numpy()
        np.vstack([problem.levels() == 0, covariates.T, weights.T]).tofile(source)
        run(["Rscript", _HERE / "replicates.R", source, target, *covariates.shape], timeout)
        seconds, *errors = np.fromfile(target)
    if not np.allclose(
        errors, lp.log_binomial(problem.formula, frame, **problem.options).bse, 1e-4
    ):
        raise NotMeasured("failed: its standard errors differ from ours")
    return Timing(seconds)
