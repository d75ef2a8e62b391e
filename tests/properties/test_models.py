"""On small and awkward data, the form of the table changes no answer, and limits are possible."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests.properties.support import examples, heard

MODELS = {
    "ppm": lp.ppm,
    "lcpm": lp.lcpm,
    "log-binomial": partial(lp.log_binomial, event=0),
    "poisson": partial(lp.ppm, estimator="poisson"),
    "logit": lp.clm,
    "loglog": partial(lp.clm, link="loglog"),
    "multinomial": lp.multinomial,
    "random intercept": lambda terms, *data, **w: lp.clm(f"{terms} + (1 | clinic)", *data, **w),
}
ROWS = st.tuples(
    st.integers(0, 2),
    st.integers(0, 1),
    st.sampled_from("abc"),
    st.integers(0, 9),
    st.integers(0, 3),
)
TERMS = st.sampled_from(["x", "x + z", "x + site", "x + site + z"])
CHANGES = {
    "renamed": lambda data: (data.replace({"site": {"a": "z"}}), None),
    "shuffled": lambda data: (data.sample(frac=1, random_state=1), None),
    "other units": lambda data: (data.assign(z=1e4 * data["z"] - 3e5), None),
    "grouped": lambda data: (data.value_counts().reset_index(), "count"),
}


def answers(model, terms, data, weights=None):
    """The likelihood, and the estimate of x with its limits, where the data settle them."""
    fit = model(f"y ~ {terms}", data, weights=weights)
    str(fit.summary())
    limits = fit.conf_int()
    assert not (limits[0] > fit.params + 1e-6).any() and not (limits[1] < fit.params - 1e-6).any()
    found = [] if fit.estimator == "poisson" else [fit.llf]
    if fit.estimator != "poisson":
        chances = fit.predict().to_numpy()
        assert not ((chances < -1e-7) | (chances > 1 + 1e-7)).any()
    if fit.status in ("interior", "boundary"):
        of_x = fit.params.index.str.startswith("x")
        found += [*fit.params[of_x], *limits[of_x].to_numpy().ravel()]
    return found


@pytest.mark.parametrize("name", MODELS)
@examples(10)
@given(st.lists(ROWS, min_size=6, max_size=24), TERMS, st.sampled_from(list(CHANGES)))
def test_the_form_of_the_table_changes_no_answer(name, rows, terms, change):
    data = pd.DataFrame(rows + rows[:3], columns=["y", "x", "site", "z", "clinic"])
    one, _ = heard(lambda: answers(MODELS[name], terms, data))
    other, _ = heard(lambda: answers(MODELS[name], terms, *CHANGES[change](data)))
    assert type(one) is type(other), (one, other)
    if isinstance(one, list):
        # A profile limit is found to about a thousandth of a standard error.
        assert_allclose(np.array(other), np.array(one), rtol=1e-3, atol=1e-3)
