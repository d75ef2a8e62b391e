import gc
import os
from functools import cache

import pytest
import typer.testing

import lcpm_py as lp
from tests import support
from validation import outside_data

os.environ.setdefault("MPLBACKEND", "Agg")
# CliRunner would build the command anew for every call, which takes longer than most fits.
typer.testing._get_command = cache(typer.testing._get_command)


def pytest_collection_finish():
    # Otherwise the garbage collector walks through all the imported libraries again and again.
    gc.freeze()
    gc.set_threshold(20_000)


def _outside(name):
    try:
        return outside_data.load(name)
    except outside_data.DataNotFound as absent:
        pytest.skip(str(absent))


@pytest.fixture
def aps():
    return _outside("aps")


@pytest.fixture
def mental():
    return _outside("mental")


@pytest.fixture
def alligators():
    return _outside("alligators")


@pytest.fixture
def heart():
    return _outside("heart")


@pytest.fixture
def tonsils():
    return lp.datasets.tonsils()


@pytest.fixture
def endometrial():
    return lp.datasets.endometrial()


@pytest.fixture
def endometrial_fit(endometrial):
    return lp.ppm("grade ~ race + estrogen", endometrial, weights="count")


@pytest.fixture
def cohort():
    return support.cohort()


@pytest.fixture
def wine():
    return support.reference_data("wine")
