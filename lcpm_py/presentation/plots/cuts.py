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
_INCHES_A_LETTER, _BETWEEN = 0.08, 0.7


def cuts_plot(fit: Fit, alpha: float, labels: Labels) -> Cautioned["Figure"]:
    table, cautions = cut_slopes(fit, alpha)
    words = labels.parameters(fit)
    events = dict(zip(fit.data.response.cuts, labels.cuts(fit), strict=True))
    panels = list(table.groupby("column", sort=False))
    require_size(len(panels), _MOST_PANELS, "slopes")
    n_cuts, across = table["cut"].nunique(), min(len(panels), 2 if len(panels) == 4 else 3)
    require_size(n_cuts, _MOST_CUTS, "cuts")
    down = -(-len(panels) // across)
    ticks = [plain_label(events[cut], 30) for cut in panels[0][1]["cut"]]
    # The margins are set by hand, in inches, since an automatic layout of many panels is slow.
    left, width = 0.3 + _INCHES_A_LETTER * max(map(len, ticks)), max(6.5, 2 + 2.6 * across)
    panel = 0.3 * n_cuts + 0.1
    height = 0.55 + down * (panel + _BETWEEN)
    figure, grid = new_figure(width, height, down, across, layout="none", squeeze=False)
    figure.subplots_adjust(
        left / width, 0.9 / height, 1 - 0.2 / width, 1 - 0.35 / height, 0.12, _BETWEEN / panel
    )
    for axes, (name, part) in zip(grid.flat, panels, strict=False):
        axes.hlines(range(n_cuts), part["lower"], part["upper"], color=BLUE, linewidth=3)
        axes.hlines(range(n_cuts), part["wald_lower"], part["wald_upper"], color=BLUE, linewidth=1)
        axes.plot(part["estimate"], range(n_cuts), "o", color=BLUE)
        axes.axvline(part["common"].iloc[0], color=ORANGE, linestyle="--")
        axes.set_title(plain_label(words.get(name, name), 34), fontsize="medium")
        axes.set_yticks([])
        axes.set_ylim(n_cuts - 0.5, -0.5)
        axes.locator_params(axis="x", nbins=4)
    for axes in grid.flat[len(panels) :]:
        axes.set_visible(False)
    for axes in grid[:, 0]:
        axes.set_yticks(range(n_cuts), ticks)
    figure.supxlabel(
        f"Slope of a separate binary fit at each cut. Thin: its {confidence(alpha)} interval.\n"
        "Thick: the same given the other cuts' slopes. Dashed: the common slope.",
        y=0.1 / height,
        fontsize="medium",
    )
    return Cautioned(figure, cautions)
