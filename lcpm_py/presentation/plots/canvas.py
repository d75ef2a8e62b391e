"""What all figures share."""

import io
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from lcpm_py.errors import LimitError, MissingExtraError, NotAvailableError
from lcpm_py.presentation.escaping import printable

if TYPE_CHECKING:
    import matplotlib.figure

Figure: TypeAlias = "matplotlib.figure.Figure"  # a name for annotations that needs no matplotlib
# The palette of Okabe and Ito; line styles and markers repeat what the colours say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>"
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#666666"
LEGEND_BELOW: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "frameon": False}
_LONGEST_LABEL = 48
_PLAIN_TEXT = {"text.usetex": False, "text.parse_math": True}  # the second reads \$ as a dollar
_FONTS = ("font.family", "font.serif", "font.sans-serif", "font.monospace", "axes.unicode_minus")
_standalone: ContextVar[bool] = ContextVar("standalone", default=False)
_settings_lock = threading.RLock()  # matplotlib's settings belong to the process


def pyplot() -> Any:
    # A notebook passes its backend to the programs that it starts. If they lack that backend,
    # matplotlib fails on import, so it is set afterwards.
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingExtraError.for_extra("Plotting", "matplotlib", "plot") from error
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            plt.rcParams["backend"] = backend
    return plt


@contextmanager
def drawing(standalone: bool = False) -> Iterator[None]:
    """The context for drawing: labels are plain text, whatever the user's settings say.

    A `standalone` figure is for a file: it stays out of pyplot, and of those settings takes only
    the fonts, without which a label in another script could not be drawn.
    """
    plt = pyplot()
    token = _standalone.set(standalone or _standalone.get())
    try:
        with _settings_lock:
            fonts = {key: plt.rcParams[key] for key in _FONTS}
            with plt.style.context([*["default"] * standalone, fonts, _PLAIN_TEXT]):
                yield
    finally:
        _standalone.reset(token)


def blank_figure(width: float, height: float, layout: str = "none") -> Figure:
    plt, size = pyplot(), {"figsize": (width, height), "layout": layout}
    try:
        return plt.Figure(**size) if _standalone.get() else plt.figure(**size)
    except (ImportError, RuntimeError):  # The backend cannot load, but the figure can be saved.
        return plt.Figure(**size)


def new_figure(
    width: float, height: float, *shape: int, layout: str = "constrained", **options: Any
) -> tuple[Figure, Any]:
    figure = blank_figure(width, height, layout)
    axes = figure.subplots(*shape, **options)
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
        for axis in (one.xaxis, one.yaxis):
            axis.get_major_ticks(1)  # later ticks copy the first, so make it under these settings
    return figure, axes


def panel_grid(n_panels: int) -> tuple[int, int]:
    """The rows and columns for so many panels: at most three across, and four as a square."""
    across = min(n_panels, 2 if n_panels == 4 else 3)
    return -(-n_panels // across), across


def image_of(figure: Figure, format: str, dpi: int) -> bytes:
    figure.savefig(image := io.BytesIO(), format=format, dpi=dpi)
    return image.getvalue()


def ratio_ticks(axis: Any, limits: ArrayLike) -> None:
    """Mark a logarithmic axis with a few plain numbers, however narrow its range."""
    from matplotlib import ticker

    decades = np.ptp(np.log10(limits))
    marks = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2 else (1,)
    axis.set_major_locator(
        ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        if decades < 0.4
        else ticker.LogLocator(subs=marks, numticks=6)
    )
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
    axis.set_minor_locator(ticker.NullLocator())


def level_ticks(axes: Any, levels: Sequence[str]) -> None:
    """Name a factor's levels along the x axis, at a slant if they would collide."""
    ticks = [plain_label(level, 24) for level in levels]
    slant = {"rotation": 45, "ha": "right"} if len("  ".join(ticks)) > 60 else {}
    axes.set_xticks(range(len(ticks)), ticks, **slant)


def require_size(count: int, most: float, what: str) -> None:
    if not count:
        raise NotAvailableError(f"The model has no {what} to plot. Plot a cut's profile instead.")
    if count > most:
        raise LimitError(
            f"This plot would show {count:,} {what}, and the limit is {most}. Use a table."
        )


def plain_label(words: object, longest: int = _LONGEST_LABEL) -> str:
    """A label that matplotlib will not read as mathematics, nor leave out of a legend."""
    text = printable(words)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"
    if text.startswith("_"):
        text = f" {text}"
    return text.replace("$", r"\$")
