"""Tests of proportionality: overall, by term, by simulation, and cut by cut."""

from collections.abc import Callable, Sequence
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
    ColumnTest,
    CommonSlopeHypothesis,
    hypothesis_of,
    tested_columns,
)
from lcpm_py.inference.hypotheses.record import HypothesisTest, as_table
from lcpm_py.inference.hypotheses.terms import DroppedColumns
from lcpm_py.inference.resampling.draws import Drawer, FromModel, seeds
from lcpm_py.messages import either, listing, spell
from lcpm_py.model.base import Model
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
    _require_no_nesting(fit, [k for own in tested_columns(fit, terms).values() for k in own])
    with row_threads(len(fit.data.sample) > BLOCK_ROWS):
        hypothesis, null, free = hypothesis_of(fit, terms)
        if (shared := hypothesis.test_of_columns(method, null, free)) is None:
            test, of_columns = hypothesis.test(method, null, free), None
        else:
            test, of_columns = shared(None), partial(_part, hypothesis, shared, method, free)
    test = replace(test, _by_term=partial(_by_term, fit, method, terms, of_columns))
    if bootstrap:
        null = hypothesis.solved(null)
        work = partial(
            _simulated_statistic, hypothesis, method, null.model, free, FromModel.of(null)
        )
        simulated = np.array(
            workers.run(work, seeds(seed, bootstrap), n_jobs, progress, "Bootstrap")
        )
        test, cautions = _with_bootstrap(test, simulated)
        return Cautioned(hypothesis.with_doubts(test, method, free), cautions)
    notes, advice = test.notes, ""
    if test.doubtful and fit.has_likelihood:
        advice = either(
            "Pass bootstrap=999 for a simulated p-value.",
            "In Python, bootstrap=999 simulates a p-value.",
            "A parametric bootstrap can simulate a p-value.",
        )
        test = replace(test, notes=(*notes, advice))
    cautions = (Caution("test", " ".join(notes), advice),) if notes else ()
    return Cautioned(hypothesis.with_doubts(test, method, free), cautions)


def cut_slopes(fit: Fit, alpha: float) -> Cautioned[pd.DataFrame]:
    """The slopes of the separate binary fits; `lower` and `upper` use conditional variances."""
    fit.require_no_random_intercept(
        "A separate binary fit at each cut",
        f"Refit with {spell('nonparallel', '~ .')} for the slopes at each cut.",
    )
    hypothesis, null, free = hypothesis_of(fit, None)
    fits = hypothesis.binary_fits(null, free)
    null = hypothesis.solved(null)
    names = [fit.data.linear.model_terms.location.names[k] for k in hypothesis.tested]
    common = null.values(hypothesis.null.functions(hypothesis.null.positions(names)))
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


def _part(
    whole: CommonSlopeHypothesis, test: ColumnTest, method: str, free: Model, columns: list[int]
) -> HypothesisTest:
    """The test of some columns, from the calculation for all that are tested."""
    chosen = np.array([whole.tested.index(k) for k in columns])
    return whole.with_doubts(test(chosen), method, free, chosen)


def _by_term(
    fit: Fit,
    method: str,
    terms: str | Sequence[str] | None,
    of_columns: Callable[[list[int]], HypothesisTest] | None,
) -> pd.DataFrame:
    """The test of each term by itself, with NaN for one that cannot be tested."""

    def test(term: str, columns: list[int]) -> HypothesisTest:
        _require_no_nesting(fit, columns)
        if of_columns is not None:
            return of_columns(columns)
        hypothesis, null, own = hypothesis_of(fit, term)
        return hypothesis.with_doubts(hypothesis.test(method, null, own), method, own)

    tests = {}
    for term, columns in tested_columns(fit, terms).items():
        try:
            tests[term] = test(term, columns)
        except NotAvailableError:
            df = len(columns) * (fit.data.sample.n_levels - 2)
            tests[term] = HypothesisTest(NAMES[method], np.nan, df, np.nan, doubtful=True)
    return as_table(tests, "term")


def _simulated_statistic(
    hypothesis: CommonSlopeHypothesis,
    method: str,
    null: Model,
    free: Model,
    drawer: Drawer,
    seed: np.random.SeedSequence,
) -> float:
    draw = drawer(np.random.default_rng(seed))
    try:
        return hypothesis.test(method, draw.applied_to(null), draw.applied_to(free)).statistic
    except LcpmError:
        return np.nan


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
