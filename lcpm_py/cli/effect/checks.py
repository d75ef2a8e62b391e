"""Slips in the flags of `lcpm effect`, found before any file is read."""

from lcpm_py.cli.checks import require_companions
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.errors import InputError
from lcpm_py.messages import show

# Several formulas are printed as a table, so they too give the options of a table a use.
_TABLES = ("table", "report", "more_formulas")
_WORDED = (*_TABLES, "plot", "levels_plot", "balance_plot", "baseline_table")
_COMPANIONS = {
    "labels": _WORDED,
    "levels": _WORDED,
    "prevalence": _TABLES,
    "units": _TABLES,
    "benefit": _TABLES,
    "no_nnt": _TABLES,
    "risks": _TABLES,
    "overall": _TABLES,
    "baseline": ("baseline_table", "report"),
    "medians": ("baseline_table", "report"),
}
_FOR_ONE_FORMULA = ("levels_plot", "balance_plot", "rows")


def require_valid_flags(request: EffectRequest) -> None:
    require_companions(request, _COMPANIONS)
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
