"""The outputs that every kind of result offers."""

from lcpm_py.inference.analysis.comparison import ArmComparison
from lcpm_py.presentation.effects.json_content import effect_content
from lcpm_py.presentation.json_text import json_text


class Reported:
    """The base of the public results."""

    _comparison: ArmComparison
    alpha: float

    @property
    def cautions(self) -> tuple[str, ...]:
        """Every reason to doubt the estimates, such as poor overlap, each with its remedy."""
        return tuple(map(str, self._comparison.cautions))

    def to_json(self) -> str:
        """All the estimates, the balance and the cautions as JSON.

        Returns
        -------
        str
            Strict JSON, in which NaN is null and an infinity is text.
        """
        return json_text(effect_content(self._comparison, self.alpha))
