"""The library leaves the user's process as it found it, and works however that is set up."""

import os
import pathlib
import subprocess
import sys
import warnings

import joblib
import matplotlib
import pytest
from numpy.testing import assert_array_equal

import lcpm_py as lp


def run_script(code, **environment):
    command = [sys.executable, "-c", f"import lcpm_py as lp\n{code}"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    return done.stdout.strip() or done.stderr


def test_a_filter_set_meanwhile_stays(cohort):
    """As when another thread sets one during the fit."""

    def meanwhile(x):
        warnings.filterwarnings("ignore", "set meanwhile")
        return x

    lp.ppm("y ~ meanwhile(x)", cohort)
    assert warnings.filters[0][1].pattern == "set meanwhile"


def test_no_library_module_swaps_the_warning_filters():
    package = pathlib.Path(lp.__file__).parent
    swapping = [p for p in package.rglob("*.py") if "catch_warnings(" in p.read_text("utf-8")]
    assert swapping == [package / "cli" / "running.py"]


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_joblib_backends(backend, endometrial_fit):
    with joblib.parallel_config(backend):
        found = endometrial_fit.bootstrap(6, seed=1, n_jobs=2).params
    assert_array_equal(found, endometrial_fit.bootstrap(6, seed=1).params)


def test_the_report_ignores_matplotlibs_settings(endometrial_fit):
    def figures():
        return endometrial_fit.report().partition("Provenance")[0]

    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        found = figures()
        assert matplotlib.rcParams["text.usetex"]
    assert found == figures()


def test_a_report_without_a_backend_from_a_thread_that_outlives_the_main_one():
    code = """
import threading, numpy as np
k = np.arange(40_000)
data = {"e": k % 2, "y": 1 * (k // 2 % 10 < 1 + 2 * (k % 2)), "a": k // 20 / 2000}
def work():
    threading.main_thread().join()
    print("3.00 (2.86 to 3.14)" in lp.log_binomial("y ~ e + a", data).report(method="profile"))
threading.Thread(target=work).start()
"""
    threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    assert run_script(code, MPLBACKEND="module://absent", **threads) == "True"
