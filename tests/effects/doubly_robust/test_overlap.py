"""Arms that do not overlap, and those that only seem not to because people are few."""

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from tests import support

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"age": RNG.uniform(50, 80, 400), "y": RNG.integers(0, 2, 400)})
OPTIONS = [{}, {"flexible": True}, {"flexible": True, "population": "overlap"}]


@pytest.mark.parametrize("options", OPTIONS)
def test_an_exposure_that_begins_at_an_age_is_refused(options):
    with pytest.raises(lp.NotAvailableError, match="nobody has a counterpart"):
        lp.exposure_effect("y ~ t + age", DATA.assign(t=DATA["age"] >= 65), **options)


@pytest.mark.parametrize("options", OPTIONS)
def test_an_exposure_of_an_age_band_is_cautioned_and_no_call_is_advised(options):
    with pytest.warns(lp.LcpmWarning, match="do not overlap"):
        effect = lp.exposure_effect(
            "y ~ t + age", DATA.assign(t=DATA["age"].between(58, 70)), **options
        )
    assert "exposure_effect" not in " ".join(effect.cautions)


def test_a_few_exceptions_to_the_rule_are_overlap():
    exposed = DATA["age"].between(58, 70) ^ (DATA.index % 20 == 0)
    assert not lp.exposure_effect("y ~ t + age", DATA.assign(t=exposed), **OPTIONS[2]).cautions


@pytest.mark.parametrize(("size", "poor"), [(8, False), (10, True)])
def test_a_group_in_one_arm_lacks_counterparts_if_it_is_too_large_for_luck(size, poor):
    """Half are exposed, so a weight is extreme below 5%. The group's chance is 0.5 / (size + 1)."""
    cells = [("usual", 0, 30, 70 - size), ("usual", 1, 30, 70), ("rare", 0, 2, size - 2)]
    table = pd.DataFrame(cells, columns=["group", "t", "yes", "no"])
    with support.quiet():
        effect = lp.exposure_effect("yes + no ~ t + group", table)
    assert effect.rows["poor_overlap"].tolist() == [False, False, poor]
