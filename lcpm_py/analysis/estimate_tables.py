"""The frames of coefficients, ratios and tests, for a single fit and for pooled fits alike."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.cautions import Cautioned
from lcpm_py.errors import NotAvailableError
from lcpm_py.inference.coefficients.ratios import require_ratio, slope_positions
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.hypotheses.terms import each_term
from lcpm_py.inference.hypotheses.wald import restrictions
from lcpm_py.inference.prediction.predictions import (
    intraclass_correlation,
    require_latent_variance,
)


def coefficient_table(
    analysis: Analysis, names: str | Sequence[str] | None, options: IntervalOptions
) -> pd.DataFrame:
    """The named parameters, by default all, with their intervals and p-values."""
    parameters = analysis.first.parameters
    positions = parameters.positions(names)
    index = parameters.names[positions].rename("parameter")
    return pd.DataFrame(analysis.coefficients(positions, options), index)


def ratio_table(analysis: Analysis, options: IntervalOptions) -> pd.DataFrame:
    """The slopes as ratios, with the measure, event and kind of interval in `.attrs`."""
    fit = analysis.first
    ratio, positions = require_ratio(fit, "A table of ratios"), slope_positions(fit)
    ratios = ratio.of(Intervals.of(analysis.coefficients(positions, options)))
    index = fit.parameters.names[positions].rename("parameter")
    table = pd.DataFrame(ratios.columns("ratio"), index)
    method = analysis.interval_method(options.method)
    table.attrs = {"measure": ratio.measure, "event": ratio.event, "method": method}
    if fit.data.groups is not None:
        table.attrs["within"] = fit.data.groups.name
    return table


def icc(analysis: Analysis, alpha: float) -> pd.Series:
    """The latent intraclass correlation, with the limits and test of the standard deviation."""
    fit = analysis.first
    require_latent_variance(fit)
    sd = Intervals.of(analysis.coefficients(fit.is_sd.nonzero()[0], IntervalOptions(alpha)))[0]
    return pd.Series(sd.transformed(partial(intraclass_correlation, fit)).columns(), name="icc")


def wald_test(analysis: Analysis, hypothesis: Any, value: Any = None) -> HypothesisTest:
    """The Wald test of a hypothesis as the user wrote it; for pooled fits, the D1 test."""
    weights, constants = restrictions(analysis.first.parameters, hypothesis, value)
    if analysis.first.maximum.model.n_variances and weights[:, -1].any():
        raise NotAvailableError(
            f"A Wald test is not valid for {analysis.first.parameters.names[-1]}, which cannot be "
            "negative. `model_tests` of a single fit has the likelihood-ratio test that it is "
            "zero, and `conf_int` its interval."
        )
    return analysis.joint_test(lambda fit: fit.combinations(weights), constants)


def wald_tests(analysis: Analysis, last: str = "doubtful") -> Cautioned[pd.DataFrame]:
    """The Wald test for dropping each term. `each_term` explains `last`."""
    return each_term(
        analysis.first, "Wald test", lambda dropped: wald_test(analysis, dropped.restrictions), last
    )


def stated_findings(analysis: Analysis) -> tuple[str, ...]:
    """What the checks found, as the sentences that a frame carries in `.attrs["findings"]`."""
    return tuple(finding.stated() for finding in analysis.findings)
