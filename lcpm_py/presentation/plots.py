"""Figures. matplotlib is imported only when one is drawn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lcpm_py.design.response import Outcome
from lcpm_py.design.values import is_factor, label
from lcpm_py.errors import (
    InputError,
    LimitError,
    MissingExtraError,
    NotAvailableError,
    require_choice,
)
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.coefficients.intervals import coefficient_table, profile_curve
from lcpm_py.inference.coefficients.ratios import ratio_of, ratios
from lcpm_py.inference.distributions import critical_value
from lcpm_py.inference.effects.prediction import predict_interval
from lcpm_py.inference.effects.variables import is_discrete, levels_of, require_variable
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.proportionality.testing import cut_slopes
from lcpm_py.maximum.fitted_values import highest_predictor
from lcpm_py.messages import row_list
from lcpm_py.presentation.document import number, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("forest", "cuts", "probabilities", "profile", "boundary")
# The palette of Okabe and Ito; line styles and markers repeat what the colours say.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>"
_BLUE, _ORANGE, _GREY = _COLOURS[0], _COLOURS[1], "#666666"
_MOST_LINES, _MOST_PANELS, _MOST_LEVELS, _MOST_POINTS = 120, 30, 14, 2_000
_LONGEST_LABEL = 48


def plot(
    fit: Fit,
    kind: str,
    name: str | None,
    at: Mapping[str, Any] | None,
    alpha: float,
    method: str,
) -> "Figure":
    require_choice("kind", kind, KINDS)
    if (name is not None and kind not in ("probabilities", "profile")) or (
        at and kind != "probabilities"
    ):
        raise InputError(
            f"A {kind!r} plot does not take that option. `name` is the variable of a "
            "'probabilities' or the parameter of a 'profile' plot; `at` is for 'probabilities'."
        )
    if kind == "probabilities":
        return _probabilities(fit, name, at or {}, alpha)
    if kind == "profile":
        return _profile(fit, name, alpha)
    if kind == "boundary":
        return _boundary(fit)
    return _forest(fit, alpha, method) if kind == "forest" else _cuts(fit, alpha)


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingExtraError.for_extra("Plotting", "matplotlib", "plot") from error
    return plt


def _forest(fit: Fit, alpha: float, method: str) -> "Figure":
    ratio = ratio_of(fit)
    if ratio is not None:
        table, null = ratios(fit, alpha, method)[["ratio", "lower", "upper"]], 1.0
        title = f"{ratio.measure.capitalize()} for {_text(ratio.event)}"
    else:
        table = coefficient_table(fit, _coefficients(fit), alpha, method)[
            ["estimate", "lower", "upper"]
        ]
        null, title = 0.0, "Coefficient"
    _require_size(len(table), _MOST_LINES, "slopes")
    figure, axes = _figure(8, 1.2 + 0.36 * len(table))
    values = table.to_numpy()
    with np.errstate(divide="ignore"):
        drawn = np.log(values) if ratio else values
    finite = np.append(drawn[np.isfinite(drawn)], 0.0)
    margin = (0.08 if np.isfinite(drawn).all() else 0.25) * (np.ptp(finite) or 1.0)
    limits = np.array([finite.min() - margin, finite.max() + margin])
    limits = np.exp(np.clip(limits, -600, 600)) if ratio else limits
    for row, (estimate, lower, upper) in enumerate(values):
        axes.plot(np.clip([lower, upper], *limits), [row, row], color=_BLUE, linewidth=2)
        for end, limit, arrow in (
            (lower < limits[0], limits[0], "<"),
            (upper > limits[1], limits[1], ">"),
        ):
            if end:
                axes.plot(limit, row, arrow, color=_BLUE, clip_on=False)
        if limits[0] < estimate < limits[1]:
            axes.plot(estimate, row, "s", color=_BLUE)
        words = f"{number(estimate, 3)} ({number(lower, 3)} to {number(upper, 3)})"
        axes.text(1.03, row, words, transform=axes.get_yaxis_transform(), va="center")
    axes.axvline(null, color=_GREY, linestyle=":")
    if ratio:
        _log_axis(axes, limits)
    axes.set(
        xlim=limits, ylim=(len(table) - 0.4, -0.6), xlabel=f"{title}, with {_level(alpha)} interval"
    )
    axes.set_yticks(range(len(table)), [_text(name) for name in table.index])
    return figure


def _cuts(fit: Fit, alpha: float) -> "Figure":
    table = cut_slopes(fit, alpha)
    panels = list(table.groupby("column", sort=False))
    _require_size(len(panels), _MOST_PANELS, "slopes")
    n_cuts, across = table["cut"].nunique(), min(len(panels), 2 if len(panels) == 4 else 3)
    _require_size(n_cuts, _MOST_LINES // 4, "cuts")
    down = -(-len(panels) // across)
    figure, grid = _figure(
        max(6.5, 2 + 2.6 * across),
        0.7 + down * (0.8 + 0.3 * n_cuts),
        down,
        across,
        sharey=True,
        squeeze=False,
    )
    for axes, (name, part) in zip(grid.flat, panels, strict=False):
        axes.hlines(range(n_cuts), part["lower"], part["upper"], color=_BLUE, linewidth=2)
        axes.plot(part["estimate"], range(n_cuts), "o", color=_BLUE)
        axes.axvline(part["common"].iloc[0], color=_ORANGE, linestyle="--")
        axes.set_title(_text(name, 30), fontsize="medium")
        axes.set_yticks(range(n_cuts), [_text(cut) for cut in part["cut"]])
        axes.set_ylim(n_cuts - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    figure.set_layout_engine("constrained", hspace=0.1, wspace=0.05)
    figure.supxlabel(
        f"Slope of a separate binary fit at each cut, with {_level(alpha)} conditional interval.\n"
        "Dashed: the common slope.",
        fontsize="medium",
    )
    return figure


def _probabilities(fit: Fit, name: str | None, at: Mapping[str, Any], alpha: float) -> "Figure":
    frame, variables = fit.data.frame, fit.data.encoding.variables
    _require_size(len(variables), np.inf, "variables")
    _require_size(len(fit.levels), _MOST_LEVELS, "levels")
    name = name or next((v for v in variables if not is_discrete(fit, v)), variables[0])
    for given in (name, *at):
        require_variable(fit, given)
    discrete = is_discrete(fit, name)
    grid = (
        levels_of(frame[name])
        if discrete
        else np.linspace(frame[name].min(), frame[name].max(), 100)
    )
    others = {str(v): at.get(str(v), _typical(fit, str(v))) for v in frame if v != name}
    table = predict_interval(fit, pd.DataFrame({name: grid, **others}), "prob", alpha, None)
    figure, axes = _figure(8, 4.6)
    handles = []
    for k, (_, part) in enumerate(table.groupby("level", sort=False)):
        colour = _COLOURS[k % len(_COLOURS)]
        if discrete:
            x = np.arange(len(grid)) + 0.4 * ((k + 0.5) / len(fit.levels) - 0.5)
            axes.vlines(x, part["lower"], part["upper"], color=colour)
            handles += axes.plot(x, part["estimate"], _MARKERS[(k + k // 7) % 7], color=colour)
        else:
            axes.fill_between(
                grid, part["lower"], part["upper"], color=colour, alpha=0.15, linewidth=0
            )
            handles += axes.plot(
                grid, part["estimate"], _LINES[k % len(_LINES)], color=colour, linewidth=2
            )
    if discrete:
        slant = {"rotation": 45, "ha": "right"} if sum(len(label(v)) + 2 for v in grid) > 60 else {}
        axes.set_xticks(range(len(grid)), [_text(label(level), 24) for level in grid], **slant)
    labels = [" " + _text(label(level), 24) for level in fit.levels]  # a leading _ would hide one
    figure.legend(
        handles, labels, title=_text(fit.data.response.name, 24), loc="outside right center"
    )
    held = ", ".join(
        f"{v} = {x:.4g}" if isinstance(x, float) else f"{v} = {x}" for v, x in others.items()
    )
    axes.set_title(_text(f"At {held}", 90) if held else "", fontsize="small")
    axes.set(xlabel=_text(name), ylabel=f"Probability, with {_level(alpha)} interval")
    axes.set_ylim(min(table["estimate"].min(), 0) - 0.02, max(table["estimate"].max(), 1) + 0.02)
    return figure


def _profile(fit: Fit, name: str | None, alpha: float) -> "Figure":
    name = name or (_coefficients(fit) or [fit.parameters.names[0]])[0]
    curve = profile_curve(fit, name, alpha, 41)
    line = coefficient_table(fit, [name], alpha, "profile").iloc[0]
    threshold = critical_value(alpha, None) ** 2
    figure, axes = _figure(7, 4.4)
    axes.plot(
        curve["value"], curve["deviance"], color=_BLUE, linewidth=2, label="Profile likelihood"
    )
    if np.isfinite(line["se"]) and line["se"] > 0:
        wald = ((curve["value"] - line["estimate"]) / line["se"]) ** 2
        axes.plot(curve["value"], wald, "--", color=_ORANGE, label="Wald approximation")
    axes.axhline(threshold, color=_GREY, linestyle=":", label=f"{_level(alpha)} threshold")
    ends = [end for end in (line["lower"], line["upper"]) if np.isfinite(end)]
    axes.vlines(ends, 0, threshold, color=_GREY, linewidth=1)
    axes.set(xlabel=f"Coefficient of {_text(name)}", ylabel="Twice the loss in log-likelihood")
    axes.set_ylim(-0.05, 1.8 * threshold)
    axes.set_title(f"Interval {line['lower']:.4g} to {line['upper']:.4g}", fontsize="medium")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _boundary(fit: Fit) -> "Figure":
    data = fit.data
    if data.response.outcome is Outcome.NOMINAL:
        raise NotAvailableError("A multinomial model has no boundary. Use kind='probabilities'.")
    highest = fit.settings.link.cdf(highest_predictor(fit.maximum, data.frame_covariates)[0])
    order = highest.argsort(kind="stable")
    highest, active, ranks = (
        highest[order],
        fit.boundary.row_mask[order],
        np.arange(1, len(order) + 1),
    )
    figure, axes = _figure(7, 4.4)
    axes.axhline(1, color=_GREY, linestyle=":")
    for marked, style, words in (
        (
            ~active,
            {"marker": "o", "color": _BLUE, "markersize": 3},
            "Rows with no active constraint",
        ),
        (
            active,
            {"marker": "D", "color": _ORANGE, "markersize": 7},
            "Rows with an active constraint",
        ),
    ):
        rows = np.flatnonzero(marked)[:: -max(int(marked.sum()) // _MOST_POINTS, 1)]
        axes.plot(
            ranks[rows], highest[rows], linestyle="", label=f"{words} ({marked.sum():,})", **style
        )
    axes.set(xlabel="Rows, in rising order", ylabel="Largest fitted cumulative probability")
    axes.locator_params(axis="x", integer=True, nbins=6)
    named = f"Active in {row_list(fit.boundary.rows, 6)}" if active.any() else "No active row"
    axes.set_title(_text(named, 70), fontsize="medium")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _figure(width: float, height: float, *shape: int, **options: Any) -> tuple["Figure", Any]:
    figure, axes = pyplot().subplots(
        *shape, figsize=(width, height), layout="constrained", **options
    )
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _log_axis(axes: Any, limits: np.ndarray) -> None:
    from matplotlib import ticker

    axes.set_xscale("log")
    decades = np.ptp(np.log10(limits))
    if decades < 0.7:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axes.xaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,), numticks=8)
        )
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _coefficients(fit: Fit) -> list[str]:
    """All parameters but the cuts."""
    linear = isinstance(fit.parameters, LinearParameterMap)
    return fit.parameters.names[fit.maximum.model.layout.n_cuts if linear else 0 :].tolist()


def _typical(fit: Fit, name: str) -> Any:
    """The most frequent level, or the weighted mean."""
    column, weights = fit.data.frame[name], fit.data.frame_weights
    if is_factor(column) or is_discrete(fit, name):
        return pd.Series(weights).groupby(column, observed=True).sum().idxmax()
    return float(np.average(column, weights=weights))


def _require_size(count: int, most: float, what: str) -> None:
    if not count:
        raise NotAvailableError(f"The model has no {what} to plot. Use kind='profile' for a cut.")
    if count > most:
        raise LimitError(
            f"This plot would show {count:,} {what}, and the limit is {most}. Use a table."
        )


def _level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def _text(words: object, longest: int = _LONGEST_LABEL) -> str:
    """A label that matplotlib will not read as mathematics."""
    text = printable(words)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"
    return text.replace("$", r"\$")
