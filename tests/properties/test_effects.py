"""On small and awkward data, the form of the table changes no effect, and limits are possible."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests.properties.support import examples, heard
from tests.properties.test_models import CHANGES, ROWS

OPTIONS = {
    "cohort": {},
    "trial": {"randomized": True},
    "flexible": {"flexible": True},
    "overlap": {"population": "overlap", "event": 0},
    "clustered": {"cluster": "clinic", "population": "exposed"},
    "dropout": {"missing": "weight", "randomized": True},
}
TERMS = st.sampled_from(["x", "x + z", "x + site", "x + site + z", "x * site"])


def answers(terms, options, data, weights=None):
    """The risks and differences with their limits, after every output has been made."""
    if "missing" in options:
        data = data.assign(y=data["y"].mask(data["clinic"] == 3))
    effect = lp.exposure_effect(f"y ~ {terms}", data, weights=weights, **options)
    effect.summary(), effect.to_json(), effect.extremes(), lp.table(effect), effect.win_odds()
    effect.noninferiority(0.1, benefit="higher")
    heard(lambda: lp.subgroup_table(effect, by=data["site"] == data["site"].iloc[0]))
    frame = effect.frame
    least = frame["measure"].map({"risk difference": -1}).fillna(0)
    most = frame["measure"].map({"risk ratio": np.inf}).fillna(1)
    for low, high in pairwise([least, frame["lower"], frame["estimate"], frame["upper"], most]):
        assert not (low > high + 1e-9).any()
    return frame[frame["measure"] != "risk ratio"][["estimate", "lower", "upper"]].to_numpy()


@pytest.mark.parametrize("name", OPTIONS)
@examples(6)
@given(st.lists(ROWS, min_size=6, max_size=24), TERMS, st.sampled_from(list(CHANGES)))
def test_the_form_of_the_table_changes_no_effect(name, rows, terms, change):
    data = pd.DataFrame(rows + rows[:3], columns=["y", "x", "site", "z", "clinic"])
    one, _ = heard(lambda: answers(terms, OPTIONS[name], data))
    other, _ = heard(lambda: answers(terms, OPTIONS[name], *CHANGES[change](data)))
    assert type(one) is type(other), (one, other)
    if isinstance(one, np.ndarray):
        # Under separation the ridge leaves a risk, and so its limits, a little off the limit.
        assert_allclose(other, one, atol=1e-3)
