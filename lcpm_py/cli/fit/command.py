"""The steps of `lcpm fit`."""

from functools import partial

from lcpm_py.cli.fit import rendering
from lcpm_py.cli.fit.analyses import Analyses
from lcpm_py.cli.fit.checks import require_valid_flags
from lcpm_py.cli.fit.fitting import fit
from lcpm_py.cli.fit.request import FitRequest
from lcpm_py.cli.results import Results
from lcpm_py.cli.running import spinner

_DISAGREEMENT = "cvxpy does not agree with this fit. Do not rely on it before finding out why."


def results_of(request: FitRequest, warnings: list[str]) -> Results:
    require_valid_flags(request)
    with spinner(request):
        result, restriction = fit(request)
    analyses = Analyses.of(request, result, restriction)
    agrees = analyses.cross_check is None or analyses.cross_check.agrees
    return Results(
        text=partial(rendering.as_text, analyses),
        json=partial(rendering.as_json, analyses),
        files=rendering.as_files(analyses, warnings),
        restriction=restriction,
        failure=None if agrees else _DISAGREEMENT,
    )
