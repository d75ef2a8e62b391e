"""`verify`: the routes side by side, and the verdict on other programs' estimates."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py import replication
from lcpm_py.cli.app import app
from lcpm_py.cli.verify import installation
from lcpm_py.inference import verification
from tests.support import quiet, reference_data, table

TABLE_3 = [-0.988226, -0.226732, -0.178733]
VGLM = [0.674796, 1.36794, -4.57417]  # for the counts below, from the paper's Table A1
A1 = table({0: (1, 1, 5), 1: (2, 2, 100)})
EDGE = {"x": range(1, 11), "y": [0, 0, 0, 0, 1, 0, 1, 1, 1, 1]}


@pytest.fixture
def fit(tonsils):
    return lp.ppm("size ~ carrier", tonsils, weights="count")


def given(fit, values):
    return fit.verify(values).routes.loc["given"]


def fit_counts(counts):
    with quiet():
        return lp.ppm("a + b + c ~ x", table(counts))


def test_every_route_gives_table_three(fit):
    checked = fit.verify()
    assert checked.agrees
    assert list(checked.params) == ["solver", "barrier", "cvxpy", "closed form"]
    assert_allclose(checked.params.T, [TABLE_3] * 4, atol=1e-5)
    assert_allclose(checked.routes["llf"], -1478.111208, atol=2e-6)
    assert_allclose(checked.routes["highest"], 1057 / 1326, atol=1e-5)
    assert set(checked.routes["verdict"]) == {"agrees"}


@pytest.mark.parametrize(
    ("values", "verdict"),
    [
        (TABLE_3, "agrees"),
        ([-0.988, -0.227, -0.179], "agrees"),
        ([-0.988226, -0.226732, -0.179533], "agrees"),  # 0.0095 standard errors off
        ([-0.988226, -0.226732, -0.179633], "short"),  # 0.0107
        ([-0.99, -0.23, -0.17], "short"),
        ([-0.988226, -0.226732, -0.2], "short"),
        ([-1, 0, 0], "invalid"),
        ([-0.2, -0.9, -0.1], "invalid"),
    ],
)
def test_the_verdict_on_given_estimates(fit, values, verdict):
    checked = fit.verify(values)
    assert checked.routes.loc["given", "verdict"] == verdict
    assert checked.agrees == json.loads(checked.to_json())["agrees"] == (verdict == "agrees")


def test_a_shortfall_is_that_of_the_likelihood(fit):
    risks = np.diff(np.exp([[-0.9, -0.3, 0], [-1.0, -0.4, 0]]), prepend=0)
    shortfall = -1478.111208 - (np.log(risks) * [[497, 560, 269], [19, 29, 24]]).sum()
    route = given(fit, dict(zip(fit.params.index[::-1], [-0.1, -0.3, -0.9], strict=True)))
    assert route["shortfall"] == pytest.approx(shortfall, abs=1e-5)
    assert f"{shortfall:.4g}" in route["reason"]


def test_vglms_impossible_probability_is_named_with_its_row():
    route = given(lp.ppm("a + b + c ~ x", A1), VGLM)
    assert (route["verdict"], route["highest"]) == ("invalid", pytest.approx(np.exp(VGLM[1])))
    assert "<= b) is 3.927 where x = 0 (row 0)" in route["reason"]


def test_rounding_may_put_a_boundary_maximum_above_one():
    fit = lp.log_binomial("y ~ x", EDGE)
    route = given(fit, [-2.09, 0.21])
    assert route["verdict"] == "agrees" and route["highest"] > 1.01
    assert given(fit, [-2.09, 0.22])["verdict"] == "invalid"


def test_the_opposite_sign_is_named(fit):
    assert "opposite sign" in given(fit, [-0.988, -0.227, 0.179])["reason"]
    assert "opposite sign" not in given(fit, [-0.988, -0.227, 0.25])["reason"]


def test_another_order_and_ratios_are_named(fit):
    assert "another order" in given(fit, [-0.179, -0.988, -0.227])["reason"]
    assert "logarithms" in given(fit, [0.372, 0.797, 0.836])["reason"]


def test_digits_are_those_shown_and_too_few_are_remarked_on(fit):
    assert given(fit, np.float32([-0.99, -0.23, -0.18]))["verdict"] == "agrees"
    assert "says little" in given(fit, [-1.0, -0.2, -0.2])["reason"]
    assert "says little" not in given(fit, TABLE_3)["reason"]


def test_the_names_of_r_are_understood():
    data = A1.assign(x=["f", "m"], c=[5, 10])
    per_cut = np.log([1 / 7, 2 / 7, 1, 1]).tolist()
    names = ["(Intercept):1", "(Intercept):2", "xm:1", "factor(x)m:2"]
    assert lp.lcpm("a + b + c ~ x", data).verify(pd.Series(per_cut, names)[::-1]).agrees
    binary = lp.log_binomial("a + c ~ x", data)
    assert binary.verify({"xm": 0.0, "(Intercept)": np.log(1 / 6)}).agrees


TWO_BY_TWO = pd.DataFrame({"x": [0, 0, 1, 1], "y": [1, 0, 1, 0], "n": [200, 800, 50, 950]})


@pytest.mark.parametrize(
    ("fitter", "values"), [(lp.ppm, np.log([0.2, 0.25])), (lp.clm, np.log([1 / 4, 4 / 19]))]
)
def test_the_other_event_is_named_and_naming_it_settles_the_matter(fitter, values):
    with quiet():
        given = fitter("y ~ x", TWO_BY_TWO, weights="n").verify(values).routes.loc["given"]
    assert given["verdict"] == "short" and "the event y = 1 (event=1)" in given["reason"]
    assert fitter("y ~ x", TWO_BY_TWO, weights="n", event=1).verify(values).agrees


def test_per_cut_slopes_of_the_opposite_sign_are_named():
    rng = np.random.default_rng(0)
    data = {"y": rng.integers(0, 3, 300), "x": rng.normal(size=300), "z": rng.integers(0, 2, 300)}
    fit = lp.clm("y ~ x", data, nonparallel="~ z")
    as_in_ordinal = fit.params * np.where(fit.params.index.str.startswith("z["), -1, 1)
    reason = fit.verify(as_in_ordinal).routes.loc["given", "reason"]
    assert "With per-cut slopes of the opposite sign" in reason


@pytest.mark.parametrize(
    ("term", "in_r"),
    [
        ("I(x > 0)", "I(x > 0)TRUE"),
        ("flag", "flagTRUE"),
        ("I(x^2)", "I(x^2)"),
        ("relevel(dose, 'none')", "dosehigh"),
    ],
)
def test_rs_names_of_conditions_powers_and_releveled_factors_are_understood(term, in_r):
    data = TWO_BY_TWO.assign(flag=lambda d: d["x"] > 0, dose=["none", "none", "high", "high"])
    fit = lp.log_binomial(f"y ~ {term}", data, weights="n")
    assert fit.verify({"(Intercept)": np.log(0.2), in_r: np.log(0.25)}).agrees


def test_the_weaker_constraints_of_r_are_named(mental):
    fit = lp.ppm("impair ~ life + ses", mental, reverse=True)
    route = given(fit, [-1.684278, -1.108914, -0.549298, 0.091550, -0.427516])
    assert (route["verdict"], round(route["highest"], 3)) == ("invalid", 1.316)
    assert "constraints='observed'" in route["reason"]
    assert "observed" not in given(fit, [-1.6, -1.1, -0.5, 0.2, -0.4])["reason"]


def test_the_weaker_constraints_are_named_without_outside_data():
    data = table({0: (1, 1, 8), 1: (3, 3, 4), 2: (4, 4, 2), 6: (1, 0, 0)})
    with quiet():
        as_in_r = lp.ppm("a + b + c ~ x", data, constraints="observed").params
    route = given(lp.ppm("a + b + c ~ x", data), as_in_r.round(5))
    assert route["verdict"] == "invalid" and "constraints='observed'" in route["reason"]


def test_maxima_that_are_not_unique_or_infinite_are_judged_by_their_likelihood():
    flat = fit_counts({-1: (3, 2, 0), 0: (2, 2, 6), 1: (3, 2, 0)})
    assert flat.verify([-0.916, -0.357, 0.123]).agrees
    assert given(flat, [-0.916, -0.357, 0.412])["verdict"] == "invalid"
    infinite = fit_counts({0: (5, 3, 4), 1: (0, 0, 6)})
    checked = infinite.verify([-0.875, -0.405, -21.3])
    assert checked.agrees and "infinite" in checked.routes.loc["closed form", "reason"]
    assert given(infinite, [-0.875, -0.405, -5.5])["verdict"] == "short"
    assert infinite.verify(infinite.params).agrees


@pytest.mark.parametrize(
    ("fitter", "options", "absent"),
    [
        (lp.ppm, {"estimator": "poisson"}, ["closed form"]),
        (lp.ppm, {"nonpositive_cuts": True}, ["closed form"]),
        (lp.lcpm, {"design": lp.SurveyDesign(psu=np.arange(72) // 8)}, []),
        (lp.clm, {"link": "log", "sign": "-"}, []),
        (lp.clm, {"link": "cauchit"}, ["cvxpy", "closed form"]),
        (lp.multinomial, {}, ["closed form"]),
    ],
)
def test_a_route_that_does_not_apply_is_no_disagreement(fitter, options, absent):
    wine = reference_data("judges")
    with quiet():
        checked = fitter("rating ~ temp", wine.assign(rating=wine["rating"].clip(2, 4)), **options)
    checked = checked.verify(checked.params.round(4))
    assert checked.agrees
    assert checked.routes.query("verdict != 'agrees'").index.tolist() == absent


def test_an_independent_fit_of_a_random_intercept_agrees():
    with quiet():
        fit = lp.clm("rating ~ temp + contact + (1 | judge)", reference_data("judges"))
    exact = [-1.623493, 1.512794, 4.227055, 6.086155, 3.061897, 1.833431, 1.134787]
    assert fit.verify(exact).agrees
    assert given(fit, [*exact[:-1], 2.5])["verdict"] == "short"


def test_a_large_fit_is_not_handed_to_cvxpy(fit, monkeypatch):
    monkeypatch.setattr(verification, "_MOST_CONIC_ROWS", 5)
    checked = fit.verify()
    assert checked.agrees and "too large" in checked.routes.loc["cvxpy", "reason"]


@pytest.mark.parametrize(("n_values", "verdict"), [(2, "agrees"), (3, "not available")])
def test_the_first_rows_of_a_long_table_rule_out_only_what_has_no_closed_form(n_values, verdict):
    generator = np.random.default_rng(0)
    rows = pd.DataFrame({"x": np.arange(4000) % n_values, "y": generator.integers(3, size=4000)})
    route = lp.ppm("y ~ x", rows).verify().routes.loc["closed form"]
    assert route["verdict"] == verdict
    assert ("more covariate patterns" in route["reason"]) == (n_values == 3)


def test_a_wrong_solver_is_found_out(fit):
    maximum = fit._fit.maximum
    theta = maximum.theta - 0.01
    wrong = replace(maximum, theta=theta, value=maximum.model.objective.expand(theta).value)
    checked = lp.Result(replace(fit._fit, maximum=wrong)).verify()
    assert not checked.agrees
    assert checked.routes["verdict"].tolist() == ["short", "agrees", "agrees", "agrees"]


@pytest.mark.parametrize(
    "values", [[1, 2], {"sex": 1}, {"carrier": 1}, ["a", "b", "c"], "text", [0, 0, np.nan]]
)
def test_unusable_estimates_get_the_parameters_in_order(fit, values):
    with pytest.raises(lp.InputError, match=r"'not enlarged\|enlarged', .*, 'carrier'\.$"):
        fit.verify(values)


class TestCommand:
    @pytest.fixture(autouse=True)
    def a_file(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        A1.to_csv("a1.csv", index=False)

    def run(self, *words, verb="verify"):
        return CliRunner().invoke(app, [verb, "a1.csv", "a + b + c ~ x", *words])

    def test_the_status_is_one_on_a_disagreement(self):
        assert self.run("--against=-1.946,-1.253,-2.005").exit_code == 0
        done = self.run(f"--against={','.join(map(str, VGLM))}", "--json")
        assert done.exit_code == 1
        assert json.loads(done.stdout)["routes"]["given"]["verdict"] == "invalid"

    def test_estimates_are_read_from_our_file_and_from_rs(self):
        self.run("--model", "lcpm", "--csv", "ours.csv", verb="fit")
        assert self.run("--model", "lcpm", "--against", "ours.csv").exit_code == 0
        assert "'a|b', 'b|c', 'x'" in self.run("--against", "ours.csv").stderr
        pd.Series([-2.005, -1.946, -1.253], ["x", "a|b", "b|c"], name="x").to_csv("r.csv")
        assert self.run("--against", "r.csv").exit_code == 0

    def test_a_flag_without_a_file_is_refused(self):
        assert "needs a FILE" in CliRunner().invoke(app, ["verify", "--against=1"]).stderr

    @pytest.mark.parametrize("error", [0.0, 1e-8])
    def test_the_installation_is_checked_by_the_papers_tables(self, monkeypatch, error):
        some = [grid._replace(tables=grid.tables[::311]) for grid in replication.grids()[:4]]
        exact = replication.equations_5_to_7
        monkeypatch.setattr(installation, "grids", lambda: some)
        monkeypatch.setattr(
            installation, "replicate", lambda g, n_jobs: replication.replicate(g, 1)
        )
        monkeypatch.setattr(replication, "equations_5_to_7", lambda n: exact(n) + error)
        done = CliRunner().invoke(app, ["verify"])
        assert done.exit_code == bool(error)
        assert ("NOT" in done.stdout) == bool(error) and np.__version__ in done.stdout
