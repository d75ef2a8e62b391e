"""Fits and effects as JSON."""

import json
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.analysis.cautions import all_cautions
from lcpm_py.analysis.comparison import ArmComparison
from lcpm_py.analysis.estimate_tables import coefficient_table, ratio_table, stated_findings
from lcpm_py.analysis.fits import Analysis
from lcpm_py.analysis.followups.evalues import evalues_of
from lcpm_py.cautions import Caution
from lcpm_py.diagnostics.assumptions import Assumptions
from lcpm_py.errors import LcpmError, NotAvailableError
from lcpm_py.inference.coefficients.ratios import ratio_of
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.presentation import clusters, description
from lcpm_py.presentation.effects.words import EffectWords
from lcpm_py.presentation.tables.labels import NO_LABELS
from lcpm_py.version import __version__


def analysis_content(analysis: Analysis, options: IntervalOptions) -> dict[str, Any]:
    """The JSON object of a fit or of pooled fits."""
    fit, table, alpha = analysis.first, coefficient_table(analysis, None, options), options.alpha
    content = _model_content(fit, table, alpha)
    pooled = analysis.imputations
    content |= _pooled_content(analysis, table) if pooled else _fit_content(analysis, alpha)
    content["cautions"] = [_caution_content(caution) for caution in all_cautions(analysis)]
    if (ratio := ratio_of(fit)) is not None:
        content["ratios"] = {
            "measure": ratio.measure,
            "event": ratio.event,
            "method": analysis.interval_method(options.method),
            **({} if fit.conditional_on is None else {"within": fit.conditional_on}),
            **({"findings": stated_findings(analysis)} if pooled else {}),
            "terms": ratio_table(analysis, options).to_dict("index"),
        }
    return content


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
        "method": words.method,
        "flexible": words.plan is not None and words.plan.flexible,
        "alpha": alpha,
        "covariance": description.standard_errors(first.data, first.cov_spec),
        "imputations": comparison.imputations,
        "rows": {"used": first.data.counts.used, **first.data.counts._asdict()},
        "estimates": frame,
        "common": comparison.common(alpha) if several else None,
        "win_odds": comparison.win_odds(alpha, "higher") if several else None,
        "evalues": None if words.randomized else evalues_of(frame),
        "arms": comparison.sizes.reset_index().assign(events=events),
        "missing": missing,
        "balance": comparison.balance.reset_index(),
        "cautions": [_caution_content(caution) for caution in comparison.cautions],
    }


def _caution_content(caution: Caution) -> dict[str, str]:
    return {"subject": caution.subject, "problem": caution.stated(), "remedy": caution.advice()}


def _fit_content(analysis: Analysis, alpha: float) -> dict[str, Any]:
    fit, boundary = analysis.first, analysis.first.boundary
    return {
        "status": fit.status,
        "llf": fit.llf if fit.settings.estimator.maximises_likelihood else None,
        "aic": fit.aic if fit.has_likelihood else None,
        "bic": fit.bic if fit.has_likelihood else None,
        "boundary": {name: getattr(boundary, name) for name in ("on_boundary", "rows", "active")},
        "divergence": fit.divergence._asdict(),
        "ranges": _ends(fit.ranges),
        "certificate": {"verdict": fit.certificate.verdict, **asdict(fit.certificate)},
        "n_risks_above_one": fit.n_risks_above_one,
        "assumptions": _assumptions_content(analysis.automatic_checks, alpha),
    }


def _pooled_content(analysis: Analysis, table: pd.DataFrame) -> dict[str, Any]:
    findings = stated_findings(analysis)
    checks = {"passed": not findings, "findings": findings}
    return {
        "imputations": analysis.imputations,
        "statuses": [fit.status for fit in analysis.fits],
        "df": table["df"],
        "fmi": table["fmi"],
        "assumptions": checks if analysis.first.checks_itself else None,
    }


def _model_content(fit: Fit, table: pd.DataFrame, alpha: float) -> dict[str, Any]:
    """What single and pooled fits share. Pooled rows and covariance are the first fit's."""
    counts = fit.data.counts
    return {
        "formula": fit.formula,
        "equation": description.equation(fit),
        "levels": fit.levels,
        "estimator": fit.settings.estimator.name,
        "params": table["estimate"],
        "bse": table["se"] if "fmi" in table else fit.named(fit.standard_errors),
        "pvalues": table["pvalue"],
        "conf_int": _ends(table[["lower", "upper"]]),
        "alpha": alpha,
        "interval_method": table["method"][~fit.is_sd].iloc[-1],
        "covariance": description.standard_errors(fit.data, fit.cov_spec),
        "nobs": fit.nobs,
        "rows": {"used": counts.used, **counts._asdict()},
        "random_intercept": clusters.json_content(fit, table),
    }


def _assumptions_content(checks: Assumptions | None, alpha: float) -> dict[str, Any] | None:
    if checks is None:
        return None
    link, test, skipped, by_cut = checks.link, checks.proportionality, dict(checks.skipped), None
    terms = link and link.table(alpha).to_dict("index")
    try:
        by_cut = checks._cuts and checks._cuts.table(alpha).reset_index()
    except LcpmError as error:
        skipped["the ratios by cut"] = str(error)
    return {
        "passed": checks.passed,
        "findings": checks.findings,
        "link": link and {"passed": link.passed, "gap": link.gap, "terms": terms},
        "proportionality": test and {"name": test.name, **hypothesis_content(test)},
        "by_cut": by_cut,
        "pinned": checks.pinned,
        "rows": checks.rows.reset_index(),
        "skipped": skipped,
    }


def hypothesis_content(test: HypothesisTest) -> dict[str, Any]:
    fields = ("statistic", "df", "df_denominator", "pvalue", "doubtful", "notes")
    return {name: getattr(test, name) for name in fields}


def json_text(content: dict[str, Any]) -> str:
    """The content as strict JSON, after the version."""
    content = _strict({"version": __version__, **content})
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _ends(table: pd.DataFrame) -> dict[str, list[float]]:
    return {name: ends for name, *ends in table.itertuples()}


def _strict(value: Any) -> Any:
    """The value as strict JSON holds it: a frame as records, infinity as text and NaN as null."""
    if isinstance(value, dict | pd.Series):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, pd.DataFrame):
        return _strict(value.to_dict("records"))
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not np.isfinite(value):
        return {np.inf: "Infinity", -np.inf: "-Infinity"}.get(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
