"""The slopes of separate binary fits, cut by cut."""

from typing import TYPE_CHECKING

from lcpm_py.cautions import Cautioned
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.proportionality.testing import cut_slopes
from lcpm_py.presentation.document import confidence
from lcpm_py.presentation.plots.canvas import BLUE, ORANGE, new_figure, plain_label, require_size
from lcpm_py.presentation.tables.labels import Labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = _MOST_CUTS = 30


def cuts_plot(fit: Fit, alpha: float, labels: Labels) -> Cautioned["Figure"]:
    table, cautions = cut_slopes(fit, alpha)
    words = labels.parameters(fit)
    events = dict(zip(fit.data.response.cuts, labels.cuts(fit), strict=True))
    panels = list(table.groupby("column", sort=False))
    require_size(len(panels), _MOST_PANELS, "slopes")
    n_cuts, across = table["cut"].nunique(), min(len(panels), 2 if len(panels) == 4 else 3)
    require_size(n_cuts, _MOST_CUTS, "cuts")
    down = -(-len(panels) // across)
    figure, grid = new_figure(
        max(6.5, 2 + 2.6 * across),
        0.7 + down * (0.8 + 0.3 * n_cuts),
        down,
        across,
        sharey=True,
        squeeze=False,
    )
    for axes, (name, part) in zip(grid.flat, panels, strict=False):
        axes.hlines(range(n_cuts), part["lower"], part["upper"], color=BLUE, linewidth=3)
        axes.hlines(range(n_cuts), part["wald_lower"], part["wald_upper"], color=BLUE, linewidth=1)
        axes.plot(part["estimate"], range(n_cuts), "o", color=BLUE)
        axes.axvline(part["common"].iloc[0], color=ORANGE, linestyle="--")
        axes.set_title(plain_label(words.get(name, name), 34), fontsize="medium")
        axes.set_yticks(range(n_cuts), [plain_label(events[cut], 30) for cut in part["cut"]])
        axes.set_ylim(n_cuts - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    figure.set_layout_engine("constrained", hspace=0.1, wspace=0.05)
    figure.supxlabel(
        f"Slope of a separate binary fit at each cut. Thin: its {confidence(alpha)} interval.\n"
        "Thick: the same given the other cuts' slopes. Dashed: the common slope.",
        fontsize="medium",
    )
    return Cautioned(figure, cautions)
