"""Summaries, plots and the report."""

import io
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import lcpm_py as lp
from tests import support

HOSTILE = "<script>$\\frac{$[red]\x1b[2J"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def hostile():
    data = support.cohort(top=0.95)
    data = data.assign(
        y=data["y"].map({1: "_a", 2: HOSTILE, 3: "c", 4: "d"}), g=data["g"].replace("b", HOSTILE)
    )
    return lp.ppm("y ~ .", data.rename(columns={"x": HOSTILE}), order=["_a", HOSTILE, "c", "d"])


def test_the_summary_says_what_was_fitted(endometrial_fit, capsys):
    text = " ".join(endometrial_fit.summary().split())
    for words in (
        "log P(grade <= j | x) = alpha_j + x'beta",
        "Risk ratios for grade at or below each level",
        "All 12 rows were used (286 observations)",
        "estrogen 0.6760",
        "observed information",
        "determined by grade <= moderate against grade = well alone",
    ):
        assert words in text
    assert ">0.6760</td>" in endometrial_fit.summary()._repr_html_()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("fitter", "options", "equation"),
    [
        (lp.lcpm, {}, "log P(y <= j | x) = alpha_j + x'beta_j"),
        (lp.log_binomial, {"event": 4}, "log P(y = 4 | x) = Intercept + x'beta"),
        (lp.multinomial, {}, "log[P(y = j | x) / P(y = 1 | x)] = alpha_j + x'beta_j"),
        (
            lp.clm,
            {"scale": "~ z", "offset": "z"},
            "logit P(y <= j | x) = (alpha_j - x'beta - offset) / exp(z'tau)",
        ),
    ],
)
def test_every_model_prints_its_equation_and_reports(cohort, fitter, options, equation):
    fit = fitter("y ~ x", cohort, **options)
    assert equation in fit.summary()
    assert "data:image/png" in fit.report()


def test_labels_stay_text(hostile):
    assert "\x1b" not in hostile.summary()
    for page in (hostile.summary()._repr_html_(), hostile.report()):
        assert "<script" not in page and "&lt;script&gt;" in page
    for kind in ("forest", "cuts", "probabilities", "profile", "boundary", "calibration"):
        hostile.plot(kind).savefig(io.BytesIO())  # unescaped, the label is invalid mathematics
    assert len(hostile.plot("probabilities").legends[0].texts) == 4


def test_the_report_is_whole_and_self_contained():
    page = lp.ppm("y ~ x + z", support.cohort(top=0.95)).report()
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Cautions",
        "Participants",
        "Outcomes",
        "Methods",
        "References",
        "Model",
        "Boundary diagnosis",
        "Assumption checks",
        "Provenance",
    ]
    assert re.findall(r'(?:src|href)="(\w+):', page) == ["data"] * 5
    assert "lies on the boundary" in page and lp.__version__ in page


def test_plots_draw_the_numbers_of_the_tables():
    fit = lp.ppm("y ~ x + z", support.cohort(top=0.95))
    forest = fit.plot().axes[0]
    assert forest.get_xscale() == "log"
    assert_allclose(forest.lines[0].get_xdata(), fit.ratios().iloc[0][["lower", "upper"]])
    assert_allclose(fit.plot("cuts").axes[1].lines[1].get_xdata(), fit.params["z"])
    x, lowest = fit.plot("probabilities", "x", at={"z": 1}).axes[0].lines[0].get_data()
    assert_allclose(lowest, fit.predict({"x": x, "z": 1})[1])
    assert_allclose(
        fit.plot("profile", "z").axes[0].lines[0].get_ydata(), fit.profile("z")["deviance"]
    )


def test_plots_of_an_infinite_estimate():
    with support.quiet():
        fit = lp.ppm("a + b + c ~ x", support.table({0: (5, 3, 4), 1: (0, 0, 6)}))
    assert "<" in [line.get_marker() for line in fit.plot().axes[0].lines]
    assert fit.plot("profile").axes[0].get_title().startswith("Interval -inf")
    assert "The maximum is infinite" in fit.report()


def test_without_matplotlib(endometrial_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(lp.LcpmError, match="pip install matplotlib"):
        endometrial_fit.plot()
    with pytest.warns(lp.LcpmWarning, match="no figures"):
        assert "<img" not in endometrial_fit.report()


def test_import_leaves_the_slow_libraries_alone():
    slow = {"cvxpy", "matplotlib", "scipy.optimize", "scipy.special", "joblib"}
    code = f"import sys, lcpm_py; lcpm_py.ppm; print({slow} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_a_rare_top_level_is_pointed_out(endometrial_fit):
    fit = lp.ppm("a + b + c ~ x", support.table({0: (80, 19, 1), 1: (20, 77, 3)}))
    assert "Only 2% of the observations have Y = c" in fit.summary()
    assert "Only" not in endometrial_fit.summary()
