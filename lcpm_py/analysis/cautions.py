"""Every caution that goes with the estimates of an analysis."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lcpm_py.analysis.fits import Analysis
from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Phrase
from lcpm_py.design.model_data import ModelData
from lcpm_py.diagnostics.findings import LEAD
from lcpm_py.estimation.cautions import boundary_cautions, estimate_cautions, zero_sd_cautions
from lcpm_py.estimation.events import event_cautions
from lcpm_py.maximum.certified import Status
from lcpm_py.messages import either, spell


def status_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """The cautions that an estimate is infinite, not unique, on the boundary or badly pooled."""
    from_pooling = tuple(pooling_cautions(analysis))
    told = {caution.subject for caution in from_pooling}
    of_fits = analysis.cautions(
        lambda fit: [*estimate_cautions(fit), *boundary_cautions(fit), *zero_sd_cautions(fit)]
    )
    return *(caution for caution in of_fits if caution.subject not in told), *from_pooling


def variance_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """The cautions on standard errors that are missing or doubtful."""
    return analysis.cautions(lambda fit: fit.variance_cautions)


def all_cautions(analysis: Analysis) -> tuple[Caution, ...]:
    """Every caution on the data, the event, the estimate, its variance and its assumptions."""
    return (
        *analysis.cautions(lambda fit: fit.data.cautions),
        *analysis.cautions(event_cautions),
        *status_cautions(analysis),
        *variance_cautions(analysis),
        *analysis.findings,
    )


def cautions_of_refit(original: Analysis, other: Analysis, opening: Phrase) -> list[Caution]:
    """The cautions of a refit that the user's model lacks, each after the words `opening`."""
    known = {caution.subject for caution in (*variance_cautions(original), *original.findings)}
    cautions = [c.about(opening) for c in variance_cautions(other) if c.subject not in known]
    if new := [finding for finding in other.findings if finding.subject not in known]:
        problems = tuple((" " if k else "", finding.problem) for k, finding in enumerate(new))
        cautions.append(Caution("checks", problems, new[-1].remedy).about((f"{LEAD}. ", opening)))
    return cautions


def pooling_cautions(analysis: Analysis) -> Iterator[Caution]:
    """The cautions that arise only from pooling. A single fit has none."""
    if analysis.imputations is None:
        return
    fits = analysis.fits
    yield from layout_cautions(analysis.first.data)
    used = [fit.data.counts.used for fit in fits]
    if min(used) != max(used):
        problem = f"The fits use from {min(used):,} to {max(used):,} rows."
        remedy = "That is right only if the rows were chosen by an imputed variable."
        yield Caution("rows pooled", problem, remedy)
    yield from identical_imputations([fit.values for fit in fits], "fits")
    if count := sum(fit.maximum.coefficient_status is Status.BOUNDARY for fit in fits):
        yield Caution(
            "boundary",
            f"The fit is on the boundary in {count} of the {len(fits)} imputations. Pooled "
            "intervals use standard errors that ignore the constraints, and hold only if the model "
            "is right.",
            f"{spell('estimator', 'poisson')} has no boundary."
            if fits[0].settings.link.gives_risk_ratios
            else "",
        )


def layout_cautions(data: ModelData) -> tuple[Caution, ...]:
    """A caution if Stata's row numbers show that an imputation lacks rows."""
    table = data.source_table.table
    if table is None or "_mi_id" not in table.names:
        return ()
    if not (highest := pd.to_numeric(table.column("_mi_id"), errors="coerce").max()) > len(table):
        return ()
    problem = (
        f"Each imputation has {len(table):,} rows, but Stata's '_mi_id' runs to {highest:,.0f}. In "
        "the mlong layout the complete rows stand only in imputation 0, and would be lost."
    )
    whole = either("Take the data sets from `split_imputations`", "Keep imputation 0 in the file")
    remedy = f"{whole}; or, if you left rows out on purpose, remove the column '_mi_id'."
    return (Caution("mlong layout", problem, remedy),)


def identical_imputations(estimates: Sequence[Floats], noun: str) -> Iterator[Caution]:
    """The caution that every imputation gave the same estimates, if it did."""
    if all(np.array_equal(values, estimates[0]) for values in estimates):
        problem = f"All the {noun} are the same, so pooling adds no variance."
        remedy = "Check that each was given its own imputed data set."
        yield Caution("identical imputations", problem, remedy)
