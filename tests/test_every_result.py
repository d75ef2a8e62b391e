"""Every public method and function, on every kind of result, answers or refuses with a reason."""

import inspect
import json
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import lcpm_py as lp
from tests import api_page, support

DATA = support.cohort(n=120, top=0.6).assign(
    arm=lambda d: d["z"],
    ill=lambda d: 1 * (d["y"] < 4),
    y=lambda d: d["y"].clip(lower=2),
    site=np.arange(120) % 20,
    w=1 + np.arange(120) % 3 / 2,
)
IMPUTED = [DATA.assign(x=DATA["x"].mask(DATA.index % 5 == k, 0.1)) for k in range(2)]
HOLES = DATA.assign(ill=DATA["ill"].mask(DATA.index < 9), x=DATA["x"].mask(DATA.index % 11 == 0))
SURVEY = lp.SurveyDesign("w", "site")
ORDINAL, BINARY = "y ~ arm + x", "ill ~ arm + x"
KINDS = {
    "ppm": lambda: lp.ppm(ORDINAL, DATA),
    "lcpm": lambda: lp.lcpm("y ~ arm", DATA),
    "log-binomial": lambda: lp.log_binomial(BINARY, DATA),
    "clm": lambda: lp.clm(ORDINAL, DATA),
    "scale": lambda: lp.clm("y ~ arm", DATA, link="probit", scale="~ x"),
    "multinomial": lambda: lp.multinomial(ORDINAL, DATA),
    "poisson": lambda: lp.ppm(ORDINAL, DATA, estimator="poisson"),
    "no covariate": lambda: lp.ppm("y ~ 1", DATA),
    "boundary": lambda: lp.log_binomial("ill ~ arm", DATA.assign(ill=DATA["ill"] | DATA["arm"])),
    "infinite": lambda: lp.log_binomial("ill ~ arm", DATA.assign(ill=DATA["ill"] * DATA["arm"])),
    "survey": lambda: lp.log_binomial(BINARY, DATA, design=SURVEY),
    "clustered": lambda: lp.log_binomial(BINARY, DATA, cluster="site", correction="CR2"),
    "random intercept": lambda: lp.clm("ill ~ arm + (1 | site)", DATA),
    "nonlinear": lambda: lp.nonlinear(
        lambda p, d: [p["a"] + np.tanh(p["b"]) * d["arm"]],
        DATA,
        response="ill",
        start={"a": 0, "b": 0.1},
    ),
    "pooled": lambda: lp.pool(lp.ppm(ORDINAL, one, estimator="poisson") for one in IMPUTED),
    "trial": lambda: lp.exposure_effect(BINARY, DATA, randomized=True),
    "ordinal cohort": lambda: lp.exposure_effect(ORDINAL, DATA),
    "three arms": lambda: lp.exposure_effect("ill ~ g + x", DATA, population="overlap"),
    "survey effect": lambda: lp.exposure_effect(BINARY, DATA, design=SURVEY),
    "empty arm": lambda: lp.exposure_effect(
        "ill ~ arm", DATA.assign(ill=DATA["ill"] * DATA["arm"])
    ),
    "flexible": lambda: lp.exposure_effect(BINARY, DATA, flexible=True),
    "dropout": lambda: lp.exposure_effect(BINARY, HOLES, randomized=True, missing="weight"),
    "pooled effect": lambda: lp.pool(lp.exposure_effect(BINARY, one) for one in IMPUTED),
    "effect of a fit": lambda: lp.clm(ORDINAL, DATA).effect("arm"),
    "nominal effect": lambda: lp.multinomial(ORDINAL, DATA).effect("arm"),
}
# A value for each required parameter, by its name. A new name fails the test until it is here.
REQUIRED = {
    "exposure": lambda _: "arm",
    "first": lambda _: "arm",
    "second": lambda _: "z",
    "by": lambda _: "g",
    "at": lambda _: {"arm": 1},
    "versus": lambda _: {"arm": 0},
    "name": lambda fit: fit.params.index[-1],
    "hypothesis": lambda fit: np.eye(len(fit.params))[-1:],
    "params": lambda fit: fit.params,
    "larger": lambda fit: fit,
    "margin": lambda _: 0.1,
    "benefit": lambda _: "fewer",
}
QUICK = {"replicates": 3, "points": 3, "seed": 0}
# The functions whose first parameter takes a result.
FUNCTIONS = {
    name: function
    for name, function in api_page.functions().items()
    if set(list(inspect.signature(function).parameters)[:1]) & {"fit", "fits", "results", "smaller"}
    and name != "pool"
}


@cache
def made(kind):
    """The result, and the warnings given while it was made."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", lp.LcpmWarning)
        return KINDS[kind](), [str(warning.message) for warning in caught]


def called(function, result):
    _, *parameters = inspect.signature(function).parameters.values()
    options = {p.name: REQUIRED[p.name](result) for p in parameters if p.default is p.empty}
    return function(
        result, **options, **{p.name: QUICK[p.name] for p in parameters if p.name in QUICK}
    )


@pytest.mark.parametrize("kind", KINDS)
def test_everything_public_answers_or_says_why_not(kind, monkeypatch):
    # Drawing is tested, but not the slow turning of figures into pixels.
    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: None)
    result, faults = made(kind)[0], {}
    for name, member in [*api_page.members(type(result)).items(), *FUNCTIONS.items()]:
        try:
            with support.quiet():
                repr(called(member, result) if callable(member) else getattr(result, name))
        except lp.LcpmError as refusal:
            if len(str(refusal).split()) < 6:
                faults[name] = f"gives no reason: {refusal}"
        except Exception as error:
            faults[name] = repr(error)
    plt.close("all")
    assert faults == {}


@pytest.mark.parametrize("kind", KINDS)
def test_every_result_has_the_same_outputs(kind):
    result, warned = made(kind)
    with support.quiet():
        summary, content = result.summary(), json.loads(result.to_json())
    assert isinstance(summary, lp.Summary) and content["version"] == lp.__version__
    assert isinstance(result.cautions, tuple)
    in_json = [f"{one['problem']} {one['remedy']}".strip() for one in content["cautions"]]
    assert in_json == list(result.cautions)
    assert [w for w in warned if not any(caution in w for caution in result.cautions)] == []
