"""An exposure's effect as a JSON object."""

from contextlib import suppress
from typing import Any

from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.followups.evalues import evalues_of
from lcpm_py.errors import NotAvailableError
from lcpm_py.presentation.description import standard_errors
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.json_text import caution_content
from lcpm_py.presentation.tables.labels import NO_LABELS


def effect_content(comparison: ArmComparison, alpha: float) -> dict[str, Any]:
    """The JSON object of an effect. If it is pooled, the rows are the first imputation's."""
    first, words = comparison.first, EffectWords(comparison, NO_LABELS)
    frame, several = comparison.frame(alpha), comparison.has_several_cuts
    events, missing = [counts.events.tolist() for counts in comparison.counts], None
    with suppress(NotAvailableError):
        missing = comparison.missing.reset_index()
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
        "estimates": frame,
        "common": comparison.common(alpha) if several else None,
        "win_odds": comparison.win_odds(alpha, "higher") if several else None,
        "evalues": None if words.randomized else evalues_of(frame),
        "arms": comparison.sizes.reset_index().assign(events=events),
        "missing": missing,
        "balance": comparison.balance.reset_index(),
        "cautions": [caution_content(caution) for caution in comparison.cautions],
    }
