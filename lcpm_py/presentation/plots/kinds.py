"""The kinds of plot, by name."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, get_args

from lcpm_py.choices import PlotKind
from lcpm_py.errors import InputError, require_choice
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation.plots.boundary import boundary_plot
from lcpm_py.presentation.plots.cuts import cuts_plot
from lcpm_py.presentation.plots.forest import forest_plot
from lcpm_py.presentation.plots.probabilities import probabilities_plot
from lcpm_py.presentation.plots.profile import profile_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(
    fit: Fit,
    kind: str,
    name: str | None,
    at: Mapping[str, Any] | None,
    alpha: float,
    method: str,
) -> "Figure":
    require_choice("kind", kind, get_args(PlotKind))
    if (name is not None and kind not in ("probabilities", "profile")) or (
        at and kind != "probabilities"
    ):
        raise InputError(
            f"A {kind!r} plot does not take that option. `name` is the variable of a "
            "'probabilities' or the parameter of a 'profile' plot; `at` is for 'probabilities'."
        )
    if kind == "probabilities":
        return probabilities_plot(fit, name, at or {}, alpha)
    if kind == "profile":
        return profile_plot(fit, name, alpha)
    if kind == "boundary":
        return boundary_plot(fit)
    return forest_plot(fit, alpha, method) if kind == "forest" else cuts_plot(fit, alpha)
