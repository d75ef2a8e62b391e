"""Figures to three significant digits, with their units."""


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    return f"{_rounded(seconds)} s" if seconds >= 1 else f"{_rounded(seconds * 1000)} ms"


def memory(size: float) -> str:
    return f"{_rounded(size / 1e6)} MB"


def ratio(value: float) -> str:
    return f"{_rounded(value)}x"
