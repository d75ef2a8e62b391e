"""With missing values in any columns, everyone is counted once, and alike in every output."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lcpm_py as lp
from lcpm_py.errors import MissingExtraError
from lcpm_py.presentation.report import study
from tests.properties.support import examples, heard

COLUMNS = ["y", "arm", "age", "sex", "clinic", "w"]
# Each is some columns, and the share of the rows that lack them all.
GAPS = st.lists(
    st.tuples(
        st.sets(st.sampled_from(COLUMNS), min_size=1, max_size=3),
        st.sampled_from([0.01, 0.04, 0.2]),
    ),
    min_size=1,
    max_size=3,
)
ANALYSES = {
    "cohort": {"check": False},
    "weighted cohort": {"check": False, "missing": "weight"},
    "trial": {"randomized": True},
    "weighted trial": {"randomized": True, "missing": "weight"},
    "fit": None,
}


def study_with(gaps, seed):
    rng, n = np.random.default_rng(seed), 240
    data = pd.DataFrame(
        {
            "y": rng.integers(2, size=n),
            "arm": np.arange(n) % 2,
            "age": rng.normal(50, 9, n),
            "sex": rng.choice(["f", "m"], n),
            "clinic": rng.integers(60, size=n),
            "w": rng.choice([0, 1, 1, 2, 3], n),
        }
    )
    for columns, share in gaps:
        rows = rng.random(n) < share
        data = data.assign(**{name: data[name].mask(rows) for name in columns})
    return data


def effect_of(data, options):
    formula, sampling = "y ~ arm + age + sex", {"cluster": "clinic", "weights": "w"}
    if options is None:
        fit = lp.log_binomial(formula, data, estimator="poisson", check=False, **sampling)
        return fit.effect("arm")
    return lp.exposure_effect(formula, data, **sampling, **options)


def by_pandas(data, options):
    """The people in each arm. A row without its frequency counts as one."""
    weighted, trial = options.get("missing") == "weight", options.get("randomized", False)
    needed = ["clinic", "w"] if weighted and trial else ["clinic", "w", "age", "sex"]
    usable, known = data[needed].notna().all(axis=1), data["y"].notna()
    kinds = {
        "n": True,
        "outcome": ~known,
        "covariates": known & data.isna().any(axis=1),
        "analysed": usable & known,
        "weighted": usable & ~known & weighted,
        "left_out": ~usable | (~known & (not weighted)),
    }
    people = pd.DataFrame({name: data["w"].fillna(1) * rows for name, rows in kinds.items()})
    return people.groupby(data["arm"]).sum().astype(int)


def participants(effect):
    """The cells of the report's first table, from the reference arm to all, by their line."""
    table = re.search("Who was analysed.*?</table>", lp.report(effect).render("html"), re.S)[0]
    rows = [re.findall("<t[dh][^>]*>(.*?)</t[dh]>", row, re.S) for row in table.split("</tr>")]
    counted = [row for row in rows if len(row) == 4 and row[3].isdigit()]
    return {html.unescape(row[0]): np.array([row[2], row[1], row[3]], int) for row in counted}


@pytest.mark.parametrize("name", ANALYSES)
@examples(4)
@given(GAPS, st.integers(0, 99))
def test_everyone_is_counted_once_and_alike_in_every_output(name, gaps, seed):
    data, options = study_with(gaps, seed), ANALYSES[name]
    effect, warned = heard(lambda: effect_of(data, options))
    expected = by_pandas(data, options or {})
    assert effect.missing.to_dict("list") == expected.to_dict("list")
    assert (
        effect.missing[["analysed", "weighted", "left_out"]].sum(axis=1).equals(effect.missing["n"])
    )
    assert effect.sizes["n"].tolist() == expected["analysed"].tolist()
    as_json = pd.DataFrame(json.loads(effect.to_json())["missing"]).drop(columns="value")
    assert as_json.to_dict("list") == expected.to_dict("list")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study, "drawing", no_figures)
        lines = heard(lambda: participants(effect))[0]
    for words, kind in {
        "^(Randomised|In the study)": "n",
        "^Analysed": "analysed",
        "inverse-probability weighting$": "weighted",
        "left out$": "left_out",
    }.items():
        shown = sum((n for line, n in lines.items() if re.search(words, line)), np.zeros(3))
        assert shown.tolist() == [*expected[kind], expected[kind].sum()]

    described = lp.baseline_table(effect).estimates.query("variable == 'age'")[:2]
    in_table = expected["n"] - (0 if "trial" in name else expected["left_out"])
    assert (described["n"] + described["missing"]).tolist() == in_table.tolist()
    lack_age = (data["w"].fillna(1) * data["age"].isna()).groupby(data["arm"]).sum()
    assert (described["missing"] + described["missing_left_out"]).tolist() == lack_age.tolist()

    kept, everyone = (expected["n"] - expected["left_out"]).sum(), data["w"].fillna(1).sum()
    loss = max(1 - kept / everyone, *(expected["left_out"] / expected["n"]))
    assert ("They are left out" in warned) == (loss > 0.05) or np.isclose(loss, 0.05)

    if options is not None:
        extremes = heard(effect.extremes)[0]
        needed = ["clinic", "w"] if "trial" in name else ["clinic", "w", "age", "sex"]
        lost = data[data["y"].isna() & data["arm"].notna() & (data["w"] != 0)]
        assert isinstance(extremes, lp.NotAvailableError) == lost[needed].isna().any(axis=None)


def no_figures(**_):
    raise MissingExtraError("Figures take time, and count nobody.")
