"""A formula gives the rows and columns that R's model.matrix gives, or says why not."""

import json
import os
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lcpm_py as lp
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.response import ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.frames.table import InputTable
from tests.properties.formulas import DATA, PROBE, ROW, STORED, formulas
from tests.properties.support import examples, heard

CASES = json.loads(Path(os.environ.get("LCPM_FORMULAS", STORED)).read_text())["cases"]
# R passes over a term that is subtracted and was never there.
REFUSAL = "removes nothing"


def built(formula):
    options = TermOptions(), ResponseOptions(), RowOptions()
    return heard(lambda: build_model_data(formula, InputTable(DATA), *options, {}))[0]


def agrees_with_r(case):
    """True if the formula gives R's model, and False if it says why not. Anything else fails."""
    data = built(f"y ~ {case['terms']}")
    if isinstance(data, lp.LcpmError):
        assert REFUSAL in str(data)
        return False
    assert [len(data.labels), (ROW[data.labels] ** 2).sum()] == case["rows"]
    if any(caution.subject.startswith("condition") for caution in data.cautions):
        return False
    columns = data.linear.model_terms.location.columns(data.frame, data.labels)
    probe, kept = PROBE[data.labels], data.sample.covariates.columns.T
    assert kept.shape[1] == case["rank"]
    residual = probe - kept @ np.linalg.lstsq(kept, probe)[0]
    assert_allclose(residual @ residual, case["residual"], rtol=1e-7)
    # With aliased columns, the two leave out different ones for the same model.
    if case["rank"] == len(case["columns"]) + 1:
        assert_allclose(np.sort([probe @ c for c in columns]), np.sort(case["columns"]), 1e-7, 1e-9)
    return True


def test_generated_formulas_give_the_columns_of_r():
    assert np.mean([agrees_with_r(case) for case in CASES]) > 2 / 3


@examples(100)
@given(formulas(), st.data())
def test_a_mangled_formula_is_read_or_refused(terms, data):
    text = f"y ~ {terms}"
    for _ in range(data.draw(st.integers(1, 3))):
        place, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 3))
        piece = data.draw(
            st.sampled_from([*"()[]{},.:~|&!^*/+-=<'\"`% 01gaxé\n", "", "%in%", "NA"])
        )
        text = text[:place] + piece + text[place + cut :]
    built(text)
