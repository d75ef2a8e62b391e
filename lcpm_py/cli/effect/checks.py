"""Slips in the flags of `lcpm effect`, found before any file is read."""

from lcpm_py.analysis.followups.noninferiority import checked_margin
from lcpm_py.cli.checks import require_companions, require_somewhere_to_print
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.errors import InputError
from lcpm_py.messages import show

# Several formulas are printed as a table, so they too give the options of a table a use.
_TABLES = ("table", "report", "more_formulas")
_WORDED = (
    *_TABLES,
    "plot",
    "levels_plot",
    "balance_plot",
    "baseline_table",
    "propensity_plot",
    "by",
    "extremes",
    "margin",
    "ratio_margin",
)
_COMPANIONS = {
    "labels": _WORDED,
    "levels": _WORDED,
    "prevalence": (*_TABLES, "by"),
    "units": (*_TABLES, "baseline_table"),
    "subgroup_table": ("by",),
    "subgroup_plot": ("by",),
    "no_nnt": _TABLES,
    "risks": _TABLES,
    "overall": _TABLES,
    "baseline": ("baseline_table", "report"),
    "medians": ("baseline_table", "report"),
    "digits": ("baseline_table", "report"),
}
_FOR_ONE_FORMULA = (
    "levels_plot",
    "balance_plot",
    "propensity_plot",
    "subgroup_table",
    "subgroup_plot",
    "rows",
)


def require_use_of_benefit(request: EffectRequest, has_win_odds: bool) -> None:
    """Refuse --benefit where it would do nothing, which only the outcome's levels can tell."""
    if not has_win_odds:
        require_companions(request, {"benefit": (*_TABLES, "margin", "ratio_margin")})


def require_valid_flags(request: EffectRequest) -> None:
    benefits = request.benefits
    for measure, size in request.margins.items():
        if benefits is None:
            raise InputError("A margin needs a direction. Add --benefit higher or --benefit lower.")
        for benefit in [benefits] if isinstance(benefits, str) else benefits:
            if benefit in ("fewer", "more"):  # The other words wait for the outcome's levels.
                checked_margin(size, benefit, measure)
    require_companions(request, _COMPANIONS)
    unsaved = [] if request.given("subgroup_table", "subgroup_plot") else ["by"]
    margins = [] if request.table else ["margin", "ratio_margin"]
    require_somewhere_to_print(request, request.given("extremes", *margins, *unsaved))
    if request.imputation is not None and request.rows is not None:
        raise InputError("--rows is for one data set. Leave out either it or --imputation.")
    if request.more_formulas and (single := request.given(*_FOR_ONE_FORMULA)):
        raise InputError(
            f"{single[0]} is for one formula. Give only that one, or use --report for them all."
        )
    for formula in request.more_formulas or ():
        if "~" not in formula:
            raise InputError(f"{show(formula)} is no formula. Put quotes round each whole formula.")
        if request.formulas.count(formula) > 1:
            raise InputError(f"The formula {show(formula)} is given twice. Leave one out.")
