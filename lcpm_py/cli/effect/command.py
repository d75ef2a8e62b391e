"""The steps of `lcpm effect`."""

from functools import partial
from typing import Any, cast

import lcpm_py.api.publication as publication
from lcpm_py.api.effect import Effect
from lcpm_py.api.exposure import exposure_effect
from lcpm_py.arguments.choices import Benefit, EffectPlotKind
from lcpm_py.cli.checks import require_companions
from lcpm_py.cli.effect.request import EffectRequest
from lcpm_py.cli.lists import one_formula
from lcpm_py.cli.reading import read_data
from lcpm_py.cli.results import Results, Writer, figure_writer, table_writer
from lcpm_py.cli.running import spinner
from lcpm_py.cli.study import analysed, covariates, study_options
from lcpm_py.cli.wording import Wording, column_among, value_of
from lcpm_py.errors import InputError
from lcpm_py.formula.parsing import mentioned_names
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.presentation.csv_text import as_csv

_WORDED = ("table", "plot", "levels_plot", "balance_plot")
_COMPANIONS = {
    "labels": _WORDED,
    "levels": _WORDED,
    "prevalence": ("table",),
    "units": ("table",),
    "benefit": ("table",),
}


def results_of(request: EffectRequest, warnings: list[str]) -> Results:
    require_companions(request, _COMPANIONS)
    if request.imputation is not None and request.rows is not None:
        raise InputError("--rows is for one data set. Leave out either it or --imputation.")
    with spinner(request):
        effect = _effect(request)
    return Results(
        text=lambda: f"{effect.summary(request.detail)}\n",
        json=partial(effect._content, IntervalOptions(request.alpha)),
        files=_files(request, effect),
    )


def _effect(request: EffectRequest) -> Effect:
    propensity = one_formula(request.propensity)
    names = mentioned_names(request.formula, {"propensity": propensity})
    data = read_data(request, names)
    options: dict[str, Any] = study_options(request, names, data, event=request.event)
    exposure = request.exposure and column_among(list(data), request.exposure, "--exposure")
    arms = exposure or next(iter(covariates(request, names, data)), None)
    if request.reference is not None and arms is not None:
        options["reference"] = value_of(data[arms], request.reference, "--reference")
    analyse = partial(
        exposure_effect,
        request.formula,
        exposure=exposure,
        randomized=request.randomized,
        propensity=propensity,
        population=cast(Any, request.population),
        alpha=request.alpha,
        **options,
    )
    return analysed(request, data, analyse)


def _files(request: EffectRequest, effect: Effect) -> dict[str, Writer]:
    wording, benefit = (
        Wording(request, effect._comparison.first.data),
        cast(Benefit, request.benefit),
    )

    def figure(kind: EffectPlotKind) -> Writer:
        return figure_writer(lambda: effect.plot(kind, **wording.of_plots))

    return {
        "--csv": lambda _: as_csv(effect.frame.set_index("measure")),
        "--rows": lambda _: as_csv(effect.rows),
        "--table": table_writer(
            lambda: publication.table(
                effect, alpha=request.alpha, benefit=benefit, **wording.of_tables
            )
        ),
        "--plot": figure("ratios"),
        "--levels-plot": figure("levels"),
        "--balance-plot": figure("balance"),
    }
