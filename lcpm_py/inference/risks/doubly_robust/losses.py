"""Cautions about the people whom missing values have left out of an effect."""

from collections.abc import Iterator

from lcpm_py.cautions import Caution, joined, variable
from lcpm_py.inference.risks.doubly_robust.plan import Plan
from lcpm_py.inference.risks.doubly_robust.rows import StudyRows
from lcpm_py.messages import counted, either, listing, spell

MISSING_THAT_MATTERS = 0.05  # Losing less of each arm is customarily taken as harmless.


def loss_cautions(rows: StudyRows, plan: Plan) -> Iterator[tuple[Caution, bool]]:
    """Each finding that too many were dropped, and whether weighting would keep them."""
    observed = rows.analysed
    if observed.enrolment is None:
        return
    missing, arms = observed.missing, observed.arms
    if lost := observed.enrolment.lost_values:
        absent = (
            "No row is complete where ",
            variable(arms.exposure),
            f" is {listing(dict.fromkeys(lost))}, so {counted(len(lost), 'row')} can be in no arm.",
        )
        yield Caution("lost arm", absent, "Impute their values, or leave those rows out."), False
    dropped = ["outcome"] if plan.missing == "drop" else []
    dropped += [] if plan.missing == "weight" and plan.randomized else ["covariates"]
    shares = missing[dropped].div(missing["n"], axis=0)
    if not shares.sum(axis=1).max() > MISSING_THAT_MATTERS:
        return
    # If neither kind matters by itself, the larger is told.
    for kind in (
        k for k in dropped if shares[k].max() >= min(MISSING_THAT_MATTERS, shares.max(axis=None))
    ):
        by_arm = [
            (f"{count:,.0f} of {n:,.0f} with ", arms.mention(arm), f" ({100 * count / n:.0f}%)")
            for arm, (count, n) in enumerate(missing[[kind, "n"]].to_numpy())
        ]
        what = "The outcome" if kind == "outcome" else "A covariate"
        problem = (
            (f"{what} is missing for ", joined(by_arm[:-1], len(by_arm)), " and ", by_arm[-1]),
            ". They are left out, so the risks are those of the others, who may differ.",
        )
        if kind == "outcome" or plan.randomized:
            yield (
                Caution(f"missing {kind}", problem, "Weighting keeps them in the population. "),
                rows.with_dropouts is not None,
            )
        else:
            pool = either("`pool` the effects", f"pass {spell('imputation')}", "pool the effects")
            remedy = f"Impute the missing values several times, and {pool}."
            yield Caution(f"missing {kind}", problem, remedy), False
