"""An exposure's effect as a JSON object."""

from typing import Any

import pandas as pd

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.followups.evalues import evalues_of
from lcpm_py.errors import NotAvailableError
from lcpm_py.presentation.description import standard_errors
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.json_text import caution_content
from lcpm_py.presentation.tables.labels import NO_LABELS


def effect_content(comparison: ArmComparison, alpha: float) -> dict[str, Any]:
    """The object for `json_text`. The rows of pooled effects are those of the first imputation."""
    first, words = comparison.first, EffectWords(comparison, NO_LABELS)
    frame, several = comparison.frame(alpha), comparison.has_several_cuts
    return {
        "formula": first.data.formula,
        "exposure": comparison.arms.exposure,
        "reference": comparison.arms.values[0],
        "population": comparison.population if words.plan is None else words.plan.population,
        "randomized": words.randomized,
        "method": " ".join(words.method(cite=False)),
        "flexible": words.plan is not None and words.plan.flexible,
        "alpha": alpha,
        "covariance": standard_errors(first.data, first.cov_spec),
        "imputations": comparison.imputations,
        "rows": {"used": first.data.counts.used, **first.data.counts._asdict()},
        "estimates": _records(frame),
        "common": _records(comparison.common(alpha)) if several else None,
        "win_odds": _records(comparison.win_odds(alpha, "higher")) if several else None,
        "evalues": None if words.randomized else _records(evalues_of(frame)),
        "arms": [
            size | {"events": counts.events.tolist()}
            for size, counts in zip(
                _records(comparison.sizes.reset_index()), comparison.counts, strict=True
            )
        ],
        "missing": _missing(comparison),
        "balance": _records(comparison.balance.reset_index()),
        "cautions": [caution_content(caution) for caution in comparison.cautions],
    }


def _missing(comparison: ArmComparison) -> list[dict[Any, Any]] | None:
    try:
        return _records(comparison.missing.reset_index())
    except NotAvailableError:
        return None


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return frame.to_dict("records")
