"""The ratios along a numeric exposure's curve, and the tests of its shape."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from lcpm_py.analysis.estimate_tables import stated_findings
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.terms.contrasts import (
    columns_at,
    difference_intervals,
    main_effect_columns,
    main_effect_differences,
    no_difference_test,
    no_term_test,
    require_only,
)
from lcpm_py.analysis.terms.curves import round_values
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, variable
from lcpm_py.errors import InputError, NotAvailableError
from lcpm_py.frames.values import is_factor
from lcpm_py.inference.coefficients.ratios import Ratio, require_ratio
from lcpm_py.inference.estimates import IntervalOptions, Intervals
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest, blank_test
from lcpm_py.inference.prediction.variables import require_variable
from lcpm_py.messages import listing, quoted, series, show, spell_call

# So many of the exposure's distinct values, evenly spaced in rank, fall between any two knots.
_GRID = 500
# A part of a straight line that is smaller than this, relative to the line, is rounding error.
_ROUNDING = 1e-7
_OF_TEST = "name", "statistic", "df", "df_denominator", "pvalue", "doubtful"


@dataclass(frozen=True, eq=False)
class DoseResponse:
    """One exposure of an analysis, with the value that its ratios are against."""

    analysis: Analysis
    exposure: str
    reference: float
    options: IntervalOptions

    @classmethod
    def of(
        cls, analysis: Analysis, exposure: str, reference: Any, options: IntervalOptions
    ) -> Self:
        """The curve of an exposure, by default against a round value near its median.

        Raise an error if the exposure is a factor, an offset, or part of an interaction.
        """
        _require_curve(analysis.first, exposure)
        if reference is None:
            reference = round_values(analysis.first, exposure)[1]
        elif np.ndim(reference):
            raise InputError.about("reference", reference, "is not one number.")
        return cls(analysis, exposure, _numbers("reference", reference)[0], options)

    def ratios(self, values: Sequence[float]) -> Intervals:
        """The ratio at each value, with the axes (cut, value)."""
        differences = main_effect_differences(self.analysis, self.exposure, values, self.reference)
        slopes = difference_intervals(self.analysis, differences, self.options).map(np.transpose)
        at_reference = ~differences.any(axis=1)
        return self.ratio.of(slopes.transformed(lambda slope: np.where(at_reference, 0.0, slope)))

    def curve_at(self, at: Any) -> "CurveRatios":
        """The ratios at these values, by default a few round ones."""
        fit = self.analysis.first
        if at is None:
            values = sorted({*round_values(fit, self.exposure)[0], self.reference})
        else:
            values = _numbers("at", at)
        ratios = self.ratios(values)
        frame, n_cuts = pd.DataFrame(ratios.reshape(-1).columns("ratio")), len(ratios.estimate)
        frame.insert(0, "value", values * n_cuts)
        if n_cuts > 1:
            frame["cut"] = np.repeat(fit.data.response.cuts, len(values))
        return CurveRatios(self, frame, tuple(self._cautions(values, ratios)))

    @property
    def knots(self) -> tuple[list[float], str | None]:
        """The knots of any splines of the exposure, and the expression whose values they are."""
        splines = self.analysis.first.data.linear.model_terms.location.knots(self.exposure)
        knots = [knot for spline in splines for knot in spline.values.tolist()]
        return knots, series([spline.argument for spline in splines]) or None

    @cached_property
    def association(self) -> HypothesisTest:
        """The test that the curve is flat."""
        columns = main_effect_columns(self.analysis.first, self.exposure)
        return no_term_test(self.analysis, columns, self.options)

    @cached_property
    def nonlinearity(self) -> HypothesisTest:
        """The test that the log ratio is a straight line in the exposure."""
        fit, name = self.analysis.first, self.exposure
        distinct = np.unique(fit.data.frame[name])
        grid = distinct[np.unique(np.linspace(0, len(distinct) - 1, _GRID).astype(np.intp))]
        basis = columns_at(fit, {name: grid.tolist()}) @ self._units.T
        basis, line = basis - basis.mean(axis=0), grid - grid.mean()
        sizes, line = np.linalg.norm(basis, axis=0), line / np.linalg.norm(line)
        parts = np.linalg.lstsq(basis / sizes, line)[0]
        if np.linalg.norm(basis / sizes @ parts - line) > _ROUNDING:
            reason = f"No straight line in {show(name)} is a case of this curve"
        elif len(parts) == 1:
            reason = f"The model takes {show(name)} as a straight line"
        else:
            # The line has these slopes, so the hypothesis is that the fit's are a multiple of them.
            slopes = np.where(np.abs(parts) > _ROUNDING, parts, 0.0) / sizes
            pivot = int(np.abs(parts).argmax())
            departures = self._units - np.outer(slopes / slopes[pivot], self._units[pivot])
            departures = np.delete(departures, pivot, axis=0)
            return no_difference_test(self.analysis, departures, self.options)
        example = f" With ns({quoted(name)}, df=4) it has." if len(distinct) > 4 else ""
        return blank_test("Wald test", 0, f"{reason}, so non-linearity has no test.{example}")

    @property
    def ratio(self) -> Ratio:
        return require_ratio(self.analysis.first, "A dose-response curve")

    @cached_property
    def _units(self) -> Floats:
        """The rows of the identity matrix that pick out the curve's unaliased columns."""
        fit = self.analysis.first
        roles, width = fit.data.linear.roles, len(fit.data.linear.model_terms.location.names)
        fitted = {*roles.common, *roles.per_cut}
        return np.eye(width)[[k for k in main_effect_columns(fit, self.exposure) if k in fitted]]

    def _cautions(self, values: Sequence[float], ratios: Intervals) -> Iterator[Caution]:
        yield from self.beyond_the_data(values)
        if (blank := np.isnan(ratios.with_limits).any(axis=(0, 1))).any():
            where = listing([values[k] for k in np.flatnonzero(blank).tolist()])
            problem = variable(self.exposure), f" has no ratio or no interval at {where}."
            remedy = "The data do not determine the curve there. Give it fewer terms."
            yield Caution("blank ratio", problem, remedy)

    def beyond_the_data(self, values: Sequence[float]) -> tuple[Caution, ...]:
        """A caution if any of these values, or the reference, lies outside those observed."""
        columns = [fit.data.frame[self.exposure] for fit in self.analysis.fits]
        low, high = min(c.min() for c in columns), max(c.max() for c in columns)
        beyond = [v for v in dict.fromkeys([*values, self.reference]) if not low <= v <= high]
        problem = (
            variable(self.exposure),
            f" runs from {low:g} to {high:g} in the data, so the curve at {listing(beyond)} is an "
            "extrapolation.",
        )
        caution = Caution("extrapolation", problem, "Choose values in that range.")
        return (caution,) if beyond else ()


class CurveRatios(NamedTuple):
    """A dose-response curve's ratios at some values of the exposure."""

    curve: DoseResponse
    ratios: pd.DataFrame  # value, ratio, lower, upper, pvalue and, for per-cut slopes, cut
    cautions: tuple[Caution, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences that explain an extrapolation, or a missing ratio or test."""
        of_tests = (*self.curve.association.notes, *self.curve.nonlinearity.notes)
        return *(caution.stated() for caution in self.cautions), *dict.fromkeys(of_tests)

    def described(self) -> dict[str, Any]:
        """All but the ratios, as plain values that JSON holds and pandas can copy in `.attrs`."""
        curve = self.curve
        tests = {"association": curve.association, "nonlinear": curve.nonlinearity}
        return {
            "measure": curve.ratio.measure,
            "event": curve.ratio.event,
            "method": curve.analysis.interval_method(curve.options.method),
            "exposure": curve.exposure,
            "reference": curve.reference,
            **{f"p_{name}": test.pvalue for name, test in tests.items()},
            "tests": {name: {k: getattr(tests[name], k) for k in _OF_TEST} for name in tests},
            **dict(zip(("knots", "knots_of"), curve.knots, strict=True)),
            "findings": stated_findings(curve.analysis),
            "notes": self.notes,
        }


def _require_curve(fit: Fit, exposure: str) -> None:
    require_ratio(fit, "A dose-response curve")
    require_variable(fit, exposure)
    terms = fit.data.linear.model_terms
    if is_factor(fit.data.frame[exposure]) or exposure in fit.data.encoding.factors:
        raise InputError(
            f"{show(exposure)} is a factor, and has no curve. The table of the fit has a ratio for "
            "each of its levels."
        )
    if exposure == terms.offset or exposure in terms.offset_terms.variables:
        raise NotAvailableError(
            f"{show(exposure)} is also in the offset, which a curve of its slopes would leave out. "
            f"Use {spell_call('contrast')}."
        )
    require_only(fit, exposure)


def _numbers(option: str, given: Any) -> list[float]:
    values = np.atleast_1d(given)
    numeric = values.ndim == 1 and values.dtype.kind in "iuf"
    if not (numeric and len(values) and np.isfinite(values).all()):
        raise InputError.about(option, given, "needs finite numbers, in the exposure's units.")
    return values.tolist()
