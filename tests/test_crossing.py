"""Estimators, variances, pooling, reversed levels and an empty cell, crossed with every output.

Each combination gives a result or one of our own errors, long rows and counts agree, and a number
is missing only where a reason is given.
"""

import itertools
import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp

MODELS = {
    "ppm": (lp.ppm, {}),
    "ppm by poisson": (lp.ppm, {"estimator": "poisson"}),
    "lcpm": (lp.lcpm, {}),
    "lcpm by poisson": (lp.lcpm, {"estimator": "poisson"}),
    "logit": (lp.clm, {}),
}
VARIANCES = {
    "default": {},
    "robust": {"cov": "robust"},
    "clusters": {"cluster": "site"},
    "CR2": {"cluster": "site", "correction": "CR2"},
    "design": {"psu": "site"},
}
NEW = pd.DataFrame({"t": [0, 1], "g": "a", "x": 1})
OUTPUTS = {
    "table": lambda fit: fit.table(),
    "ratios": lambda fit: fit.ratios(),
    "summary": lambda fit: fit.summary(detail=True),
    "wald_test": lambda fit: fit.wald_test("t"),
    "term_tests": lambda fit: fit.term_tests(*[] if isinstance(fit, lp.Pooled) else ["wald"]),
    "standardize": lambda fit: fit.standardize("t"),
    "contrast": lambda fit: fit.contrast({"x": 2}, {"x": 0}),
    "marginal_effects": lambda fit: fit.marginal_effects("x"),
    "effect": lambda fit: fit.effect("t").frame,
    "table of effect": lambda fit: lp.table(fit.effect("t")),
    "paper's table": lp.table,
    "subgroups": lambda fit: lp.subgroups(fit, "t", by="g"),
    "subgroup_table": lambda fit: lp.subgroup_table(fit, "t", by="g"),
    "interaction": lambda fit: lp.interaction(fit, "t", "g"),
    "dose_response": lambda fit: lp.dose_response(fit, "x", at=[0, 2], reference=1),
    "evalues": lambda fit: lp.evalues(fit, rare=False),
    "win_odds": lambda fit: lp.win_odds(fit, "t"),
}
OF_ONE_FIT = {
    "predict": lambda fit: fit.predict(NEW),
    "predict_interval": lambda fit: fit.predict_interval(NEW),
    "proportionality_test": lambda fit: fit.proportionality_test(),
    "cut_slopes": lambda fit: fit.cut_slopes(),
    "goodness_of_fit": lambda fit: fit.goodness_of_fit(),
    "pseudo_r2": lambda fit: fit.pseudo_r2(),
    "compare_estimators": lambda fit: fit.compare_estimators("t"),
}
# These name rows, draw at random or take long, so they are run once and not compared.
UNCOMPARED = {
    "assumptions": lambda fit: fit.assumptions(),
    "deletions": lambda fit: fit.deletions(),
    "model_tests": lambda fit: fit.model_tests(),
    "cells": lambda fit: fit.cells(),
    "influence": lambda fit: fit.influence(),
    "certify": lambda fit: fit.certify(fit.params),
    "simulate": lambda fit: fit.simulate(seed=1),
    "bootstrap": lambda fit: fit.bootstrap(3, seed=1),
    "plot": lambda fit: fit.plot(),
}
NUMBERS = ["estimate", "ratio", "se", "lower", "upper", "statistic", "evalue", "p_interaction"]
BLANK = re.compile(r"\bnan\b|not estimable|no interval|undetermined", re.IGNORECASE)


def combinations():
    """A seeded choice in which every pair of options meets at least once."""
    options = [MODELS, VARIANCES, *[(False, True)] * 3]
    every = list(itertools.product(*options))
    np.random.default_rng(0).shuffle(order := np.arange(len(every)))
    pairs = {k: set(itertools.combinations(enumerate(every[k]), 2)) for k in order}
    unmet = set().union(*pairs.values())
    while unmet:
        best = max(pairs, key=lambda k: len(pairs[k] & unmet))
        unmet -= pairs[best]
        yield every[best]


def people(imputation, empty):
    """Three levels in 32 sites. With `empty`, nobody who is treated has the lowest."""
    rng, n = np.random.default_rng(5), 640
    data = pd.DataFrame({"t": rng.integers(0, 2, n), "g": rng.choice(["a", "b"], n)})
    data = data.assign(x=rng.integers(0, 3, n), site=np.arange(n) % 32)
    latent = rng.logistic(size=n) - 0.5 * data["t"] - 0.2 * data["x"] - 0.3 * (data["g"] == "b")
    data["y"] = np.digitize(latent, [-1.2, 0.2])
    data.loc[:40, "x"] = np.random.default_rng(imputation).integers(0, 3, 41)
    return data.assign(y=data["y"].where(data["t"] == 0, data["y"].clip(1))) if empty else data


def heard(action):
    """The result, or our own error, with the warnings given. Any other error fails the test."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lp.LcpmWarning)
        try:
            result = action()
        except lp.LcpmError as error:
            result = error
    return result, [str(warning.message) for warning in caught]


def rows_and_counts(fitter, options, variance, pooled, empty):
    """The same analysis of a row for each person, and of a count for each pattern."""

    def analyse(counted):
        fits = []
        for imputation in range(1 + pooled):
            data, sampling = people(imputation, empty), dict(VARIANCES[variance])
            formula = "y ~ t + g + x"
            if variance == "design":
                sampling = {"design": lp.SurveyDesign(**sampling)}
            if counted and variance == "design":  # A design's weights are not counts of people.
                wide = data.value_counts().unstack("y", fill_value=0).add_prefix("y")
                data, formula = wide.reset_index(), "y0 + y1 + y2 ~ t + g + x"
            elif counted:
                data, sampling["weights"] = data.value_counts().reset_index(), "count"
            fits.append(fitter(formula, data, **options, **sampling))
        return lp.pool(fits) if pooled else fits[0]

    return [heard(lambda counted=counted: analyse(counted)) for counted in (False, True)]


def numbers(result):
    frame = result.estimates if isinstance(result, lp.Table) else result
    if isinstance(frame, pd.DataFrame):
        return frame.filter(NUMBERS).to_numpy(float) if {*frame} & {*NUMBERS} else frame.to_numpy()
    return np.array(getattr(frame, "statistic", frame if isinstance(frame, pd.Series) else []))


def has_blank(result):
    if isinstance(result, lp.Table | str):
        return bool(BLANK.search(str(result)))
    return bool(np.isnan(numbers(result)).any())


def check(name, results, said):
    """`said` holds the warnings so far, each of which is given only once."""
    first, second = results
    assert type(first) is type(second), name
    if isinstance(first, lp.LcpmError):
        return
    np.testing.assert_allclose(numbers(first), numbers(second), 1e-4, 1e-6, err_msg=name)
    reasons = [w for w in said if not w.startswith("These ratios may mislead")]
    assert not has_blank(first) or reasons or getattr(first, "attrs", {}).get("notes"), name


@pytest.mark.parametrize(("model", "variance", "pooled", "reverse", "empty"), list(combinations()))
def test_every_output_of_a_fit(model, variance, pooled, reverse, empty):
    fitter, options = MODELS[model]
    made = rows_and_counts(fitter, options | {"reverse": reverse}, variance, pooled, empty)
    fits, at_fitting = [fit for fit, _ in made], made[0][1]
    if isinstance(fits[0], lp.LcpmError):
        assert pooled and empty and isinstance(fits[1], lp.LcpmError), fits[0]
        return
    at_fitting += heard(lambda: fits[0].bse)[1]
    for name, output in (OUTPUTS | ({} if pooled else OF_ONE_FIT)).items():
        (first, said), (second, _) = (heard(lambda f=f, output=output: output(f)) for f in fits)
        check(name, (first, second), at_fitting + said)
    for output in () if pooled else UNCOMPARED.values():
        heard(lambda output=output: output(fits[0]))
    plt.close("all")


@pytest.mark.parametrize("variance", ["default", "clusters", "CR2", "design"])
@pytest.mark.parametrize(
    ("pooled", "reverse", "empty"), [(0, 0, 1), (1, 1, 1), (1, 0, 0), (0, 1, 0)]
)
def test_every_output_of_an_effect(variance, pooled, reverse, empty):
    made = rows_and_counts(lp.exposure_effect, {"reverse": bool(reverse)}, variance, pooled, empty)
    outputs = {
        "frame": lambda effect: effect.frame,
        "common": lambda effect: effect.common,
        "summary": lambda effect: effect.summary(detail=True),
        "table": lp.table,
        "evalues": lambda effect: effect.evalues(),
        "win_odds": lambda effect: effect.win_odds(),
    }
    for name, output in outputs.items():
        (first, said), (second, _) = (heard(lambda e=e, output=output: output(e)) for e, _ in made)
        check(name, (first, second), made[0][1] + said)
