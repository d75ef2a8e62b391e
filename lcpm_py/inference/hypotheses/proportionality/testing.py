"""Tests of proportionality: overall, by term, by simulation, and cut by cut."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Cautioned
from lcpm_py.errors import LcpmError, NotAvailableError, require_choice
from lcpm_py.inference.distributions import critical_values
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.proportionality.common_slopes import (
    NAMES,
    CommonSlopeHypothesis,
    hypothesis_of,
    tested_columns,
)
from lcpm_py.inference.hypotheses.proportionality.size import with_doubts_on_size
from lcpm_py.inference.hypotheses.record import HypothesisTest, as_table, blank_test
from lcpm_py.inference.hypotheses.terms import DroppedColumns
from lcpm_py.inference.resampling.draws import Drawer, from_model, seeds
from lcpm_py.messages import either, listing, spell
from lcpm_py.parallel import workers
from lcpm_py.parallel.cores import BLOCK_ROWS, row_threads


def proportionality_test(
    fit: Fit,
    method: str,
    terms: str | Sequence[str] | None,
    bootstrap: int,
    seed: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> Cautioned[HypothesisTest]:
    require_choice("method", method, NAMES)
    if method == "lr" or bootstrap:
        what = "A parametric bootstrap" if bootstrap else "A likelihood-ratio test"
        fit.require_likelihood(what, "Use the score, Wald or Brant test, which use the sandwich.")
    if method.startswith("brant"):
        fit.require_no_random_intercept(
            "Brant's test", f"Use {spell('method', 'lr', flag='test')}."
        )
    by_term = tested_columns(fit, terms)
    _require_no_nesting(fit, [k for columns in by_term.values() for k in columns])
    with row_threads(len(fit.data.sample) > BLOCK_ROWS):
        hypothesis = hypothesis_of(fit, terms)
        test = hypothesis.test(method)
    # Brant's binary fits, and the scores at a null that is the fit itself, serve every term.
    shared = method.startswith("brant") or (method == "score" and hypothesis.null is fit.maximum)
    parts = partial(_by_term, fit, method, by_term, hypothesis if shared else None)
    if bootstrap:
        drawer = from_model(hypothesis.null_maximum)
        work = partial(_simulated_statistic, hypothesis, method, drawer)
        simulated = workers.run(work, seeds(seed, bootstrap), n_jobs, progress, "Bootstrap")
        test, cautions = _with_bootstrap(test, np.array(simulated))
    else:
        test, cautions = _with_advice(test, fit)
    test = with_doubts_on_size(test, method, hypothesis.sparseness(method), fit.cov_spec)
    return Cautioned(replace(test, _by_term=parts), cautions)


def cut_slopes(fit: Fit, alpha: float) -> Cautioned[pd.DataFrame]:
    """The slopes of the separate binary fits; `lower` and `upper` use conditional variances."""
    fit.require_no_random_intercept(
        "A separate binary fit at each cut",
        f"Refit with {spell('nonparallel', '~ .')} for the slopes at each cut.",
    )
    hypothesis = hypothesis_of(fit, None)
    fits, parameters = hypothesis.binary_fits, hypothesis.null_parameters
    names = [fit.data.linear.model_terms.location.names[k] for k in hypothesis.tested]
    common = hypothesis.null_maximum.values(parameters.functions(parameters.positions(names)))
    conditional = fits.conditional_errors()
    errors = np.sqrt(np.einsum("jkjk->jk", fits.covariance))
    critical = critical_values(alpha, fits.degrees_of_freedom())
    margin = critical * conditional
    columns = {
        "estimate": fits.slopes,
        "se": errors,
        "conditional_se": conditional,
        "lower": fits.slopes - margin,
        "upper": fits.slopes + margin,
        "common": np.broadcast_to(common, fits.slopes.shape),
        "wald_lower": fits.slopes - critical * errors,
        "wald_upper": fits.slopes + critical * errors,
    }
    cuts = [fit.data.response.cuts[cut] for cut in fits.cuts]
    cautions = []
    if skipped := [cut for cut in fit.data.response.cuts if cut not in cuts]:
        problem = f"The binary fit at {listing(skipped)} cannot be estimated, and is left out."
        cautions.append(Caution("binary fits", problem, "Merge rare levels."))
    index = pd.MultiIndex.from_product([names, cuts], names=["column", "cut"])
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
    return Cautioned(table.reset_index(), tuple(cautions))


def _require_no_nesting(fit: Fit, tested: list[int]) -> None:
    """Refuse a test that would depend on which aliased columns the fit left out.

    It would if the terms with per-cut slopes lost a column to those with common ones.
    """
    common = fit.data.linear.roles.common
    stay_common = [k for k in common if k not in tested] if common else tested
    location = fit.data.linear.model_terms.location
    freed = {location.terms[k] for k in tested}
    restored = {location.terms[k] for k in DroppedColumns(fit, stay_common).restored}
    if nested := restored & freed if common else restored:
        raise NotAvailableError(
            f"Some columns of {listing(sorted(nested))} are aliased with other terms, so these "
            "terms cannot be tested apart. Test them all together."
        )


def _by_term(
    fit: Fit, method: str, by_term: dict[str, list[int]], whole: CommonSlopeHypothesis | None
) -> pd.DataFrame:
    """The test of each term by itself, with NaN for one that cannot be tested.

    `whole` is the hypothesis for all the terms, if what it has computed serves each of them.
    """
    tests = {}
    for term, columns in by_term.items():
        try:
            _require_no_nesting(fit, columns)
            hypothesis = whole or hypothesis_of(fit, term)
            places = np.array([hypothesis.tested.index(k) for k in columns])
            tests[term] = hypothesis.test_with_doubts(method, places)
        except NotAvailableError as error:
            df = len(columns) * (fit.data.sample.n_levels - 2)
            tests[term] = blank_test(NAMES[method], df, str(error))
    return as_table(tests, "term")


def _simulated_statistic(
    hypothesis: CommonSlopeHypothesis, method: str, drawer: Drawer, seed: np.random.SeedSequence
) -> float:
    draw = drawer(np.random.default_rng(seed))
    try:
        null, free = map(draw.applied_to, (hypothesis.null_maximum.model, hypothesis.free))
        return replace(hypothesis, null=null, free=free).test(method).statistic
    except LcpmError:
        return np.nan


def _with_advice(test: HypothesisTest, fit: Fit) -> Cautioned[HypothesisTest]:
    """The test with its notes as a caution, and the advice to simulate a doubtful p-value."""
    notes, advice = test.notes, ""
    if test.doubtful and fit.has_likelihood:
        advice = either(
            "Pass bootstrap=999 for a simulated p-value.",
            "In Python, bootstrap=999 simulates a p-value.",
            "A parametric bootstrap can simulate a p-value.",
        )
        test = replace(test, notes=(*notes, advice))
    return Cautioned(test, (Caution("test", " ".join(notes), advice),) if notes else ())


def _with_bootstrap(test: HypothesisTest, simulated: Floats) -> Cautioned[HypothesisTest]:
    usable = simulated[~np.isnan(simulated)]
    # Discrete data tie with the observed statistic, and rounding must not break the tie.
    extreme = np.count_nonzero(usable >= test.statistic * (1 - 1e-9) - 1e-12)
    note = f"Bootstrap: {len(usable):,} replicates used, {len(simulated) - len(usable):,} failed."
    pvalue = (1 + extreme) / (1 + len(usable)) if len(usable) else np.nan
    reason = "A replicate fails when it lacks a level, or its statistic is not defined."
    return Cautioned(
        replace(test, bootstrap_pvalue=pvalue, notes=(*test.notes, note)),
        (Caution("bootstrap", f"{note} {reason}"),) if len(usable) < len(simulated) else (),
    )
