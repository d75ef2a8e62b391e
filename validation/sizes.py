"""How often each test of proportionality rejects it when it is true."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import lcpm_py as lp
from validation import refit
from validation.checks import Check, equal, rate, reported
from validation.effort import Effort, generator
from validation.problems import Array

_STREAM = 3
_LEVEL = 0.05
_REQUIRED = (0.02, 0.10)  # in the large samples: outside it, something is broken
_N_STRATA, _PSUS_EACH, _PSU_SIZE = 10, 6, 15
_CORRELATION = 0.2  # within a PSU, of the normal variable behind the outcome


@dataclass(frozen=True)
class Scenario:
    """Four levels, a continuous x and a binary z. In a survey, z is the same throughout a PSU."""

    number: int
    link: str
    n: int
    survey: bool

    @cached_property
    def rows(self) -> pd.DataFrame:
        """With outcomes that only hold the place of those drawn."""
        rng, row = generator(_STREAM, self.number), np.arange(self.n)
        psu = row // _PSU_SIZE if self.survey else row
        stratum = psu // _PSUS_EACH
        weight = (1 + stratum % 3) * rng.uniform(1, 2, self.n)
        columns = {"x": rng.random(self.n), "z": psu % 2, "y": row % 4}
        return pd.DataFrame({**columns, "psu": psu, "stratum": stratum, "weight": weight})

    @cached_property
    def cumulative(self) -> Array:
        """The true P(Y <= j); (cuts, rows)."""
        effect = 0.5 * self.rows["x"].to_numpy() + 0.3 * self.rows["z"].to_numpy()
        if self.link == "log":
            return np.array([[0.3], [0.55], [0.8]]) * np.exp(-effect)
        return special.expit(np.array([[0.0], [1.2], [2.4]]) - 3 * effect)

    @property
    def methods(self) -> list[str]:
        """A survey has no likelihood ratio."""
        return ["score", *([] if self.survey else ["lr"]), "wald", "brant", "brant-directional"]

    def fit(self, with_design: bool) -> lp.Result:
        design = lp.SurveyDesign("weight", "psu", "stratum") if with_design else None
        return lp.clm("y ~ x + z", self.rows, link=self.link, design=design)

    def levels(self, draw: int) -> Array:
        """A normal copula correlates a PSU's outcomes and leaves each one's distribution as is."""
        rng = generator(_STREAM, self.number, 1 + draw)
        shared, own = rng.normal(size=(2, self.n))
        latent = np.sqrt(_CORRELATION) * shared[self.rows["psu"]] + np.sqrt(1 - _CORRELATION) * own
        return (special.ndtr(latent) > self.cumulative).sum(axis=0)


class Draw(NamedTuple):
    pvalues: dict[str, float]  # NaN for a test refused with a reason; empty if the draw failed
    doubtful: bool


def run(effort: Effort) -> Iterator[Check]:
    samples = ((200, False), (1_000, False), (_N_STRATA * _PSUS_EACH * _PSU_SIZE, True))
    numbers = range(10 if effort.quick else 2_000)
    for number, (link, (n, survey)) in enumerate(product(("logit", "log"), samples)):
        scenario = Scenario(number, link, n, survey)
        title = f"{link}, {'survey, ' if survey else ''}n = {n}:"
        draws = effort.map(
            partial(_draw, scenario, scenario.fit(survey), scenario.methods), numbers
        )
        yield equal(f"{title} failed draws", 0, sum(not draw.pvalues for draw in draws))
        yield reported(f"{title} draws flagged doubtful", sum(draw.doubtful for draw in draws))
        yield from _rates(title, draws, _REQUIRED if n > 200 else None)
        if survey:
            # The control: it shows that the clustering is strong enough to matter.
            naive = effort.map(partial(_draw, scenario, scenario.fit(False), ["score"]), numbers)
            yield from _rates(f"{title} design ignored,", naive, None)


def _rates(title: str, draws: list[Draw], required: tuple[float, float] | None) -> Iterator[Check]:
    for test, pvalues in pd.DataFrame([draw.pvalues for draw in draws]).items():
        absent = int(pvalues.isna().sum())
        name = f"{title} {test}" + (f" ({absent} with no p-value)" if absent else "")
        yield rate(name, int((pvalues < _LEVEL).sum()), len(draws) - absent, _LEVEL, required)


def _draw(scenario: Scenario, template: lp.Result, methods: list[str], number: int) -> Draw:
    try:
        fit = refit.with_levels(template, scenario.levels(number))
        parts = [_test(fit, method) for method in methods]
    except (lp.LcpmError, RuntimeWarning):
        return Draw({}, False)
    pvalues = {name: pvalue for part in parts for name, pvalue in part.pvalues.items()}
    return Draw(pvalues, any(part.doubtful for part in parts))


def _test(fit: lp.Result, method: str) -> Draw:
    try:
        test = fit.proportionality_test(method)
    except lp.NotAvailableError:
        return Draw({method: np.nan}, False)
    by_term = test.by_term["pvalue"].add_prefix("brant, term ") if method == "brant" else {}
    return Draw({method: test.pvalue, **by_term}, test.doubtful)
