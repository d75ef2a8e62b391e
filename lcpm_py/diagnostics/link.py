"""Whether the log link distorts the ratios. docs/estimates.md gives the rule and its reasons."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # loads scipy.special on first use

from lcpm_py.arrays import Floats, Ints
from lcpm_py.diagnostics.splits import Splits
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.estimates import Intervals, wald_columns
from lcpm_py.inference.variance.sandwich import variance_of_total
from lcpm_py.maximum import fitted_values
from lcpm_py.maximum.certificate import BINDING
from lcpm_py.maximum.certified import maximise
from lcpm_py.model.cumulative import Cumulative
from lcpm_py.model.links import LINKS, Link

# Gaps are in standard errors. A bias of half of one lowers a 95% interval's coverage only to 92%.
GAP_THAT_MATTERS = 0.5
# A bias of two lowers it to about a half, which needs less of other evidence.
_LARGE_GAP = 2.0
# The significance levels of the three kinds of evidence, set so that together they give about 5% of
# false alarms under a true log link.
_GAP_LEVEL, _GAIN_LEVEL, _COST_LEVEL = 0.05, 0.04, 0.01


@dataclass(frozen=True, eq=False)
class LinkCheck:
    """The maximum beside modified Poisson, which does not rely on the link near a risk of one.

    Attributes
    ----------
    passed : bool
        False if the link is at odds with the data and some ratio suffers from it.
    gap : float
        The largest distance of a slope from its Poisson value, in Poisson standard errors.
    gain : float
        The logistic model's log-likelihood minus ours, over the design effect if there is one.
        It leaves out any split whose rarer side has no more people than coefficients.
    ratios : DataFrame
        By parameter: our `ratio`; `poisson`, with its 95% limits `lower` and `upper`, for the
        split that determines the slope; and that slope's `gap`.
    """

    _splits: Splits

    @cached_property
    def passed(self) -> bool:
        # The logistic fit is needed only for a gap that is neither small nor large.
        if not self.gap > GAP_THAT_MATTERS:
            return True
        df, count = self._splits.df, len(self._compared.gaps)
        if self.gap > max(_LARGE_GAP, critical_value(_GAP_LEVEL / count, df)):
            return False
        # A false model beats the true one by z^2 / 2 in log-likelihood no more often than a normal
        # variable exceeds z. Each binding constraint costs ours a parameter, which is worth 1/2.
        allowance = critical_value(2 * _GAIN_LEVEL, df) ** 2 / 2 + self._n_active / 2
        return not (self.gain > allowance or (self.gap > _LARGE_GAP and self._costs_too_much))

    @cached_property
    def gap(self) -> float:
        return float(np.fmax.reduce(self._compared.gaps))

    @cached_property
    def gain(self) -> float:
        return float(self._splits.fit.data.sample.weight @ self._gains) / self._design_effect

    @property
    def ratios(self) -> pd.DataFrame:
        return self.table(0.05)

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """`ratios` at another confidence level.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As `ratios`.
        """
        fit, ratio, compared = self._splits.fit, self._splits.ratio, self._compared
        slopes = wald_columns(compared.poisson, compared.errors, compared.df, alpha)
        poisson = ratio.of(Intervals.of(slopes))
        columns = {
            "ratio": ratio.at(fit.values[compared.positions]),
            "poisson": poisson.estimate,
            "lower": poisson.lower,
            "upper": poisson.upper,
            "gap": compared.gaps,
        }
        return pd.DataFrame(columns, fit.parameters.names[compared.positions].rename("parameter"))

    def __repr__(self) -> str:
        return f"LinkCheck({'passed' if self.passed else 'failed'}, gap {self.gap:.2f})"

    @property
    def _costs_too_much(self) -> bool:
        """Whether the constraints cost more than chance allows, which needs no rival link.

        Twice the cost is a likelihood-ratio statistic for the active constraints. Small samples
        inflate it, so it counts only beside a large gap, and not at all if it is infinite.
        """
        if not self._n_active:
            return False
        statistic = 2 * self._splits.fit.boundary.cost / self._design_effect
        return bool(scipy.special.chdtri(self._n_active, _COST_LEVEL) < statistic < np.inf)

    def _too_few_at(self, cut: int) -> bool:
        """Whether a side of a split has no more people than a logistic model has coefficients.

        That model can then single them out, and so fits better whatever the true link is.
        """
        fit = self._splits.fit
        totals = fit.data.sample.level_totals / fit.cov_spec.person
        fewest = min(totals[: cut + 1].sum(), totals[cut + 1])
        return bool(fewest <= len(fit.data.sample.covariates.columns))

    @cached_property
    def _gains(self) -> Floats:
        """Each row's log-probability under the logistic model, minus that under ours."""
        splits = self._splits
        differences = np.zeros(len(splits.fit.data.sample))
        for cut, log_risk in self._log_risks():
            if self._too_few_at(cut):
                continue
            rows, split = splits.conditional(cut)
            logistic = maximise(Cumulative(split, LINKS["logit"]))
            theirs = fitted_values.predictors(logistic, split.covariates)[0]
            differences[rows] += _log_probability(LINKS["logit"], theirs, split.level)
            differences[rows] -= _log_probability(LINKS["log"], log_risk[rows], split.level)
        return differences

    @cached_property
    def _design_effect(self) -> float:
        """By how much clusters and survey weights overstate a difference in log-likelihood."""
        fit, sample = self._splits.fit, self._splits.fit.data.sample
        if fit.cov_spec.sampling is None or not self._gains.any():
            return 1.0
        variances = [
            variance_of_total(self._gains[None], sample, sampling).item()
            for sampling in (None, fit.cov_spec.sampling)
        ]
        # With few clusters the estimated design effect can be near zero, so it is bounded below by
        # half of what the unequal weights alone would give.
        unequal = float(sample.weight @ sample.share) if fit.data.is_survey else 1.0
        return max(variances[1] / variances[0], unequal / 2)

    @cached_property
    def _compared(self) -> "_Compared":
        splits, positions, by_cut = self._splits, [], []
        for cut in [splits.top] if splits.parameters.layout.n_common else splits.cuts:
            positions += [slope.position for slope in splits.parameters.slopes_at(cut)]
            poisson = splits.poisson(cut)
            by_cut.append((poisson.values, poisson.standard_errors, poisson.df))
        values, errors, df = np.concatenate(by_cut, axis=1)
        with np.errstate(all="ignore"):
            gaps = np.abs(splits.fit.values[positions] - values) / errors
        return _Compared(positions, values, errors, df, np.where(np.isfinite(gaps), gaps, np.nan))

    def _log_risks(self) -> Iterator[tuple[int, Floats]]:
        """Each cut whose split has slopes, with log P(Y <= cut | Y <= cut + 1) in every row."""
        splits, fit = self._splits, self._splits.fit
        covariates = fit.data.sample.covariates
        if splits.parameters.layout.n_by_cut == 1:
            yield splits.top, fitted_values.highest_predictor(fit.maximum, covariates)[0]
            return
        eta = fitted_values.predictors(fit.maximum, covariates)
        with np.errstate(invalid="ignore"):
            steps = -np.diff(eta, axis=0, append=0.0)
        for cut in [splits.top] if splits.parameters.layout.n_common else range(splits.top + 1):
            yield cut, steps[cut]

    @property
    def _n_active(self) -> int:
        return int(np.count_nonzero(self._splits.fit.maximum.multipliers > BINDING))


class _Compared(NamedTuple):
    """Poisson's estimates of the slopes at `positions`, and their distances from the fit's."""

    positions: list[int]
    poisson: Floats
    errors: Floats  # Poisson's standard errors
    df: Floats
    gaps: Floats


@np.errstate(all="ignore")
def _log_probability(link: Link, eta: Floats, level: Ints) -> Floats:
    """The log-probability of each binary outcome; 0 where an infinite estimate makes it certain."""
    return np.nan_to_num(np.log(np.where(level == 0, link.cdf(eta), link.sf(eta))), neginf=0.0)
