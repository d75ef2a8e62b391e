"""Cautions about the people whom missing values have left out of an effect."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.cautions import Caution, Phrase, joined, variable
from lcpm_py.design.row_record import RowStatus
from lcpm_py.effects.arms import Enrolment, ObservedArms
from lcpm_py.effects.doubly_robust.plan import Plan
from lcpm_py.effects.doubly_robust.rows import StudyRows
from lcpm_py.errors import NotAvailableError
from lcpm_py.messages import counted, either, listing, rounded, spell

MISSING_THAT_MATTERS = 0.05  # Losing less of each arm is customarily taken as harmless.
_BEYOND_CHANCE = 3  # standard errors
_REASONS = {
    RowStatus.NO_OUTCOME: ("missing outcome", "The outcome"),
    RowStatus.NO_COVARIATE: ("missing covariates", "A covariate"),
    RowStatus.NO_CLUSTER: ("missing cluster", "The cluster"),
    RowStatus.NO_WEIGHT: ("missing weight", "The weight"),
}
_LEFT_OUT = ". They are left out, so the risks are those of the others, who may differ."


def loss_cautions(rows: StudyRows, plan: Plan) -> tuple[list[Caution], list[Caution]]:
    """The findings that too many were left out: those that weighting would mend, and the others."""
    mendable, others = [], list(_unequal_restriction(rows.analysed)) if plan.randomized else []
    if not rows.analysed.data.counts.missing:
        return [], others
    enrolled = rows.analysed.enrolled
    for reason, caution in _losses(enrolled):
        lost = enrolled.people * (enrolled.rows.status == reason) * (enrolled.arm >= 0)
        kept = 0.0
        if plan.missing == "drop" and rows.with_dropouts is not None:
            kept = lost[rows.with_dropouts.data.rows.used].sum()
            if plan.randomized and reason is RowStatus.NO_COVARIATE:
                kept = lost.sum()
        if 2 * kept > lost.sum():
            whom = "them" if kept >= lost.sum() else f"{kept:,.0f} of them, who lack nothing else,"
            mendable.append(replace(caution, remedy=f"Weighting keeps {whom} in the population. "))
        else:
            others.append(caution)
    return mendable, others


def loss_cautions_of_fit(observed: ObservedArms) -> list[Caution]:
    """The findings that a fit left too many out; none if it cannot count its rows by arm."""
    with suppress(NotAvailableError):
        if observed.data.counts.missing:
            return [caution for _, caution in _losses(observed.enrolled)]
    return []


def _losses(enrolled: Enrolment) -> Iterator[tuple[RowStatus | None, Caution]]:
    """Each reason for leaving many out, with its caution. For those in no arm it is None."""
    rows, exposure = enrolled.rows, variable(enrolled.arms.exposure)
    if lost := enrolled.lost_values:
        absent = (
            "No row is complete where ",
            exposure,
            f" is {listing(dict.fromkeys(lost))}, so {counted(len(lost), 'row')} can be in no arm.",
        )
        yield None, Caution("lost arm", absent, "Impute their values, or leave those rows out.")
    sizes, everyone = enrolled.by_arm(rows.eligible), enrolled.people[rows.eligible].sum()
    overall = enrolled.people[rows.left_out].sum() / everyone
    if not max(overall, *enrolled.by_arm(rows.left_out) / sizes) > MISSING_THAT_MATTERS:
        return
    counts = {reason: enrolled.by_arm(rows.status == reason) for reason in _REASONS}
    shares = {reason: (by_arm / sizes).max() for reason, by_arm in counts.items()}
    no_arm = enrolled.people[enrolled.without_arm].sum()
    # If no reason matters by itself, the largest is told.
    least = min(MISSING_THAT_MATTERS, max(no_arm / everyone, *shares.values()))
    pool = either("`pool` the effects", f"pass {spell('imputation')}", "pool the effects")
    impute = f"Impute the missing values several times, and {pool}."
    left_out = " ".join([_LEFT_OUT, *enrolled.unknown_weights(rows.left_out)])
    for reason, (subject, what) in _REASONS.items():
        if shares[reason] >= least:
            # A row has one reason, so that another may hide this one.
            others = enrolled.counted_as_lost & (rows.status != reason)
            others &= rows.lacks_outcome if reason is RowStatus.NO_OUTCOME else True
            apart = ", not counting those left out for another reason" if others.any() else ""
            problem = f"{what} is missing for ", _in_arms(enrolled, counts[reason], sizes), apart
            imputable = reason in (RowStatus.NO_OUTCOME, RowStatus.NO_COVARIATE)
            remedy = impute if imputable else "Fill it in."
            yield reason, Caution(subject, (problem, left_out), remedy)
    if no_arm / everyone >= least and enrolled.without_arm.sum() > len(lost):
        share = f"{no_arm:,.0f} of {everyone:,.0f} ({rounded(100 * no_arm / everyone):.0f}%)"
        unknown = f"{share} have no usable value of ", exposure, left_out
        yield None, Caution("missing exposure", unknown, impute)


def _unequal_restriction(observed: ObservedArms) -> Iterator[Caution]:
    """The finding that a trial's rows were chosen by something that the arm seems to affect."""
    rows = observed.data.rows
    if not (excluded := rows.status >= RowStatus.OUTSIDE).any():
        return
    enrolled, everyone = observed.enrolled, rows.status != RowStatus.ZERO_WEIGHT
    counts, sizes = enrolled.by_arm(excluded), enrolled.by_arm(everyone)
    shares = counts / sizes
    most, least = shares.argmax(), shares.argmin()
    variance = (shares * (1 - shares) / sizes)[[most, least]].sum()
    if rows.cluster is not None:
        sign = 1 * (enrolled.arm == most) - (enrolled.arm == least)
        influence = sign * enrolled.people * (excluded - shares[enrolled.arm]) / sizes[enrolled.arm]
        variance = max(variance, (np.bincount(rows.cluster + 1, influence) ** 2).sum())
    if np.ptp(shares) > max(MISSING_THAT_MATTERS, _BEYOND_CHANCE * np.sqrt(variance)):
        problem = (
            "The restriction leaves out very unequal shares of the arms: ",
            _in_arms(enrolled, counts, sizes),
            ". The comparison is no longer randomised, and may be confounded.",
        )
        remedy = "Report the analysis of everyone randomised too."
        yield Caution("unequal restriction", problem, remedy)


def _in_arms(enrolled: Enrolment, counts: Floats, sizes: Floats) -> Phrase:
    by_arm = []
    for arm, (count, n) in enumerate(zip(counts, sizes, strict=True)):
        percent = f" ({rounded(100 * count / n):.0f}%)"
        by_arm.append((f"{count:,.0f} of {n:,.0f} with ", enrolled.arms.mention(arm), percent))
    return joined(by_arm[:-1], len(by_arm)), " and ", by_arm[-1]
