"""Keeps the import paths of earlier releases working after their modules have moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each package that has moved, with its modules, and where it is now.
PACKAGES = {
    "inference.risks": "effects",
    "inference.diagnostics": "diagnostics",
    "inference.analysis": "analysis",
    "inference.terms": "analysis.terms",
    "inference.followups": "analysis.followups",
    "files.columns": "files",
    "files.layout": "files",
    "files.spreadsheet": "files",
    "files.text": "files",
    "files.typed": "files",
}
# Each module, and those that it has replaced. A name that begins with a dot is in the same package.
REPLACES = {
    "analysis.baseline": "inference.baseline",
    "analysis.comparison": ".effects",
    "analysis.fits": ".protocol .single",
    "analysis.followups.interaction": ".products",
    "analysis.followups.subgroups": ".subgroup_units",
    "analysis.pooling": ".matching design.imputed",
    "analysis.terms.contrasts": ".differences",
    "api": "public",
    "api.docstrings": "docstrings",
    "api.pooled": ".imputations .pooling pooled",
    "api.publication": ".baseline .given publication",
    "api.result": "result",
    "arguments.choices": "choices",
    "arguments.types": "argument_types",
    "cli.checks": ".outputs",
    "cli.effect.analyses": ".outcomes",
    "cli.effect.command": ".checks",
    "cli.fit.analyses": ".rendering",
    "cli.fit.command": ".checks .fitting",
    "cli.study": ".where",
    "design.model_data": ".weights",
    "design.observations": ".counts",
    "design.replicate_weights": ".replicate_columns",
    "diagnostics.findings": ".evidence",
    "effects.arms": ".enrolment .observed",
    "effects.balance": ".covariates",
    "effects.doubly_robust.estimator": ".findings",
    "effects.doubly_robust.score_tests": ".curvature",
    "effects.doubly_robust.variance": ".influence",
    "effects.limits": ".table",
    "effects.measures": ".estimation",
    "effects.standardized.fitted_arms": ".variance",
    "effects.standardized.standardization": ".certain_risks .standardizer .tables",
    "estimation.fitting": ".models",
    "estimation.settings": ".estimator",
    "files.cleaning": ".free_text .numbers",
    "files.decoding": ".code_pages",
    "files.delimited": ".delimiters .parsing",
    "files.levels": ".distinct",
    "files.missing": ".non_answers",
    "files.numerals": ".precision",
    "files.options": ".headers",
    "files.reader": ".frame",
    "files.records": ".plain_records .quotes",
    "files.rows": ".header_row",
    "files.source": ".formats .limits",
    "files.table": ".extras",
    "files.workbook": ".sheets",
    "formula.coding": "design.coding",
    "formula.evaluation": "design.evaluation design.operators .operators",
    "formula.expressions": "design.expressions",
    "formula.parsing": "design.formula .random_intercept",
    "formula.scope": "design.scope",
    "formula.splines": ".knots",
    "formula.term_columns": "design.term_columns",
    "formula.terms": "design.terms",
    "formula.tokens": "design.tokens",
    "formula.transforms": "design.transforms",
    "frames.conversion": "design.conversion",
    "frames.levels": "design.levels .spellings",
    "frames.table": "design.source_table design.table .source_table inference.tidy",
    "frames.values": "design.values",
    "inference.hypotheses.goodness_of_fit": ".calibration",
    "inference.hypotheses.likelihood_ratio": ".nesting",
    "inference.hypotheses.proportionality.common_slopes": ".score",
    "inference.hypotheses.proportionality.size": ".remedy",
    "inference.prediction.averages": ".derivatives",
    "inference.prediction.predictions": ".clusters .random_effects",
    "inference.prediction.row_checks": ".estimability",
    "inference.resampling.bootstrap": ".replicate",
    "inference.variance.corrections": ".working_model",
    "inference.variance.factored": ".between_within",
    "inference.variance.sandwich": ".lone_units .totals",
    "inference.variance.scores": ".pull",
    "inference.variance.specification": ".choice",
    "model.random_intercept": ".averaging",
    "presentation.description": ".variance_text",
    "presentation.escaping": ".csv_text",
    "presentation.estimate_grids": ".folding",
    "presentation.further": ".effects.verdicts",
    "presentation.json_text": ".effects.json_content",
    "presentation.plots.likelihood": ".profile",
    "presentation.plots.probabilities": ".calibration .random_effects",
    "presentation.plots.sensitivity": ".cuts",
    "presentation.report.effects": "presentation.effects.participants",
    "presentation.report.study": ".page",
    "presentation.tables.baseline": ".participants",
    "presentation.tables.formats": "presentation.effects.nnt",
    "presentation.tables.latex": ".latex_text",
    "presentation.tables.methods": ".notes",
    "presentation.tables.subgroups": "presentation.effects.subgroups",
    "solver.pieces": ".split",
}
MOVED = {
    new.rpartition(".")[0] + old if old.startswith(".") else old: new
    for new, names in REPLACES.items()
    for old in names.split()
}


def _new_path(name: str) -> str | None:
    """Where a module has moved to, or None if it has not."""
    if not name.startswith("lcpm_py."):
        return None
    path = name.removeprefix("lcpm_py.")
    for old, new in PACKAGES.items():
        if f"{path}.".startswith(f"{old}."):
            path = new + path.removeprefix(old)
    moved = f"lcpm_py.{MOVED.get(path, path)}"
    return None if moved == name else moved


class _MovedModules:
    """An import hook that answers for the old names alone, and loads nothing until then."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return None if _new_path(name) is None else ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands the importer whatever stands under the old name once this returns.
        sys.modules[module.__name__] = import_module(str(_new_path(module.__name__)))


_HOOK = _MovedModules()


def keep_released_paths() -> None:
    """Install the import hook before Python's own, which would load a moved module twice."""
    if _HOOK not in sys.meta_path:
        sys.meta_path.insert(0, _HOOK)
