"""What all figures share."""

from typing import TYPE_CHECKING, Any

from lcpm_py.errors import LimitError, MissingExtraError, NotAvailableError
from lcpm_py.estimation.parameter_map import LinearParameterMap
from lcpm_py.inference.fit import Fit
from lcpm_py.presentation.document import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The palette of Okabe and Ito; line styles and markers repeat what the colours say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>"
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#666666"
_LONGEST_LABEL = 48


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise MissingExtraError.for_extra("Plotting", "matplotlib", "plot") from error
    return plt


def new_figure(width: float, height: float, *shape: int, **options: Any) -> tuple["Figure", Any]:
    figure, axes = pyplot().subplots(
        *shape, figsize=(width, height), layout="constrained", **options
    )
    for one in figure.axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def require_size(count: int, most: float, what: str) -> None:
    if not count:
        raise NotAvailableError(f"The model has no {what} to plot. Use kind='profile' for a cut.")
    if count > most:
        raise LimitError(
            f"This plot would show {count:,} {what}, and the limit is {most}. Use a table."
        )


def confidence(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def plain_label(words: object, longest: int = _LONGEST_LABEL) -> str:
    """A label that matplotlib will not read as mathematics."""
    text = printable(words)
    if len(text) > longest:
        text = f"{text[: longest // 2 - 1]}…{text[-(longest // 2) :]}"
    return text.replace("$", r"\$")


def coefficient_names(fit: Fit) -> list[str]:
    """All parameters but the cuts."""
    linear = isinstance(fit.parameters, LinearParameterMap)
    return fit.parameters.names[fit.maximum.model.layout.n_cuts if linear else 0 :].tolist()
