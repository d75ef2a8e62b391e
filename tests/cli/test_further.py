"""What the command and its report say of further analyses and of the rows analysed."""

import docx
import pandas as pd
import pytest

from tests.cli.test_cli import run
from tests.cli.test_study import NHEFS, POISSON
from tests.presentation.test_report import section

# Alone, a halves the risk. Everyone with b alone has the event, which is on the boundary.
CELLS = pd.DataFrame(
    {"a": [0, 1, 0, 1], "b": [0, 0, 1, 1], "yes": [40, 20, 100, 50], "no": [60, 80, 0, 50]}
).melt(["a", "b"], var_name="y", value_name="n")
OF_CELLS = "y ~ a + b", "--model", "log-binomial", "--weights", "n", "--event", "yes"


@pytest.fixture
def reported(save, tmp_path):
    def report(data, *flags, command=run):
        outcome = command(save(data), *flags, "--report", tmp_path / "r.docx")
        assert outcome.exit_code == 0, outcome.stderr
        document = docx.Document(tmp_path / "r.docx")
        return lambda name: " ".join(section(document, name))

    return report


def test_the_cautions_of_an_interaction_are_in_the_report(reported):
    cautions = reported(CELLS, *OF_CELLS, "--interaction", "b")("Cautions")
    assert cautions.count("Interaction: ") >= 2
    assert "protective" in cautions and "interaction is on the boundary" in cautions


def test_a_further_analysis_has_its_own_cautions_and_not_the_fits(reported):
    flags = "--model", "log-binomial", "--evalues", "--standardize", "age=40,90", "--no-crude"
    cautions = reported(NHEFS, "death ~ qsmk + age", *flags)("Cautions")
    assert "Standardisation: " in cautions and "E-values: " not in cautions
    assert cautions.count("The log link does not fit") == 1
