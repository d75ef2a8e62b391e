"""Whether a random-intercept fit is the exact maximum: published data, and random problems."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lcpm_py as lp
from validation.checks import Check, at_most, equal, reported
from validation.effort import Effort, generator
from validation.mixed_grid import ERRORS, Grid, derivatives

_STREAM = 20
_DATA = Path(__file__).resolve().parents[1] / "tests" / "reference"
TOLERANCE = 1e-5


class Reference(NamedTuple):
    """A fit whose values come from an independent one on a fine grid, or from R."""

    dataset: str
    formula: str
    options: dict[str, Any]
    params: str
    llf: float

    def fit(self) -> lp.Result:
        return lp.clm(self.formula, pd.read_csv(_DATA / f"{self.dataset}.csv"), **self.options)

    def error(self) -> float:
        """The largest difference in an estimate or the log-likelihood."""
        fit = self.fit()
        expected = [*map(float, self.params.split()), self.llf]
        return float(np.abs(np.append(fit.params, fit.llf) - expected).max())


REFERENCES = {
    "wine": Reference(
        "judges",
        "rating ~ temp + contact + (1 | judge)",
        {},
        "-1.623493 1.512794 4.227055 6.086155 3.061897 1.833431 1.134787",
        -81.532461,
    ),
    "soup": Reference(
        "tasters",
        "SURENESS ~ PROD + (1 | RESP)",
        {"weights": "count"},
        "-1.478746 -0.455668 -0.118110 0.146936 0.852340 1.206196 0.569205",
        -2673.135060,
    ),
    "soup, probit": Reference(
        "tasters",
        "SURENESS ~ PROD + (1 | RESP)",
        {"weights": "count", "link": "probit"},
        "-0.861576 -0.282589 -0.082684 0.076158 0.502613 0.705733 0.339814",
        -2676.049678,
    ),
    "cbpp": Reference(
        "cbpp",
        "incidence + well ~ C(period) + (1 | herd)",
        {"event": "incidence"},
        "-1.399230 -0.991404 -1.127819 -1.579471 0.647518",
        -277.459029,
    ),
    "toenail": Reference(
        "toenail",
        "severe ~ treatment * time + (1 | patientID)",
        {"event": 1},
        "-1.618285 -0.160772 -0.391002 -0.136790 4.006585",
        -625.397516,
    ),
}


class Outcome(NamedTuple):
    ending: str  # the status, or why the fit was refused
    llf_error: float = 0.0
    distance: float = 0.0  # to the grid's maximum, relative to one plus each estimate's size


def run(effort: Effort) -> Iterator[Check]:
    for name, reference in REFERENCES.items():
        yield at_most(f"{name}: estimates and log-likelihood", TOLERANCE, reference.error())
    outcomes = effort.map(judged, range(8 if effort.quick else 400))
    endings = Counter(outcome.ending for outcome in outcomes)
    for ending, count in sorted(endings.items()):
        yield reported(f"Random problems: {ending}", count)
    yield equal("Random problems: no maximum found", 0, endings["failed"])
    yield at_most("Log-likelihood against the grid", TOLERANCE, max(o.llf_error for o in outcomes))
    yield at_most("Distance to the grid's maximum", TOLERANCE, max(o.distance for o in outcomes))


def judged(number: int) -> Outcome:
    """One random problem, fitted and then judged by the grid. An infinite maximum is not."""
    grid = _problem(number)
    frame = pd.DataFrame({"y": grid.level, "g": grid.cluster, "x": grid.common[:, 0]})
    frame["t"], frame["shift"] = grid.cluster % 2, grid.offset
    nonparallel = None if grid.per_cut is None else "~ t"
    try:
        fit = lp.clm(
            "y ~ x + t + (1 | g)", frame, link=grid.link, nonparallel=nonparallel, offset="shift"
        )
    except lp.LcpmError as error:
        known = {"is infinite": "infinite sd", "separation": "separated", "one level": "one level"}
        reasons = (f"refused, {why}" for words, why in known.items() if words in str(error))
        return Outcome(next(reasons, "failed"))
    params = fit.params.to_numpy()
    if not np.isfinite(params).all():
        return Outcome(str(fit.status))
    # The narrowest posterior of an intercept has a width of about 1 / (sd * sqrt(rows)).
    narrowest = 1 / ((0.1 + params[-1]) * np.sqrt(np.bincount(grid.cluster).max() + 16))
    grid = Grid(**vars(grid) | {"spacing": min(0.1, 0.6 * narrowest)})
    distance = 0.0
    if not set(fit.boundary.active["kind"]) - {"standard deviation zero"}:
        step = fit.cov_params().to_numpy() @ derivatives(grid.loglik, params)
        distance = float(np.max(np.abs(step) / (1 + np.abs(params))))
    return Outcome(str(fit.status), abs(grid.loglik(params) - fit.llf), distance)


def _problem(number: int) -> Grid:
    """Clusters of 1 to 300 rows, standard deviations of 0 to 8, and all five links."""
    draw = generator(_STREAM, number)
    link, sd = list(ERRORS)[number % len(ERRORS)], draw.choice([0, 0.3, 1, 2.5, 5, 8])
    sizes = draw.integers(1, draw.choice([3, 8, 20]) + 1, draw.choice([6, 15, 40]))
    sizes[:2] = 1, draw.choice([4, 60, 300])
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    x, t, offset = draw.normal(size=len(cluster)), cluster % 2, draw.normal(0, 0.3, len(cluster))
    latent = 0.7 * x + 0.5 * t + offset + draw.normal(0, sd, len(sizes))[cluster]
    latent += ERRORS[link].rvs(size=len(cluster), random_state=draw)
    cuts = np.linspace(-1.5, 1.5, draw.choice([2, 3, 5]) + 1)[1:-1] * (1 + sd / 2)
    level = np.unique(np.digitize(latent, cuts), return_inverse=True)[1]
    if level.max() > 1 and draw.random() < 0.3:
        return Grid(level, cluster, x[:, None], link, t[:, None], offset)
    return Grid(level, cluster, np.column_stack((x, t)), link, None, offset)
