"""The risks of an outcome in each arm, from which every measure of effect follows.

Standardising a fit and the doubly robust estimator each make this record. Measures, limits and
pooling know nothing else about where the risks came from.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from lcpm_py.arrays import Floats
from lcpm_py.design.replicate_weights import ReplicateWeights
from lcpm_py.inference.estimates import Intervals
from lcpm_py.inference.prediction.averages import Average

RISK, RATIO, DIFFERENCE = "risk", "risk ratio", "risk difference"
# A ratio is held as its logarithm, and the probabilistic index as its logit.
Scale: TypeAlias = Literal["risk", "plain", "log", "logit"]


class Measure(NamedTuple):
    """One arm's risks, or one comparison of that arm with the reference."""

    name: str
    arm: int
    average: Average
    scale: Scale
    by_event: bool = True  # whether it has a value for each event, and not one for them all
    linear: bool = False  # whether it is exactly a linear function of a fit's parameters
    shown: bool = True  # One that is not shown only serves the limits of others.

    @property
    def arms(self) -> tuple[int, ...]:
        """The one arm of a risk, or the two of a ratio or difference. Other measures have none."""
        pair = self.arm, 0
        return {RISK: pair[:1], RATIO: pair, DIFFERENCE: pair}.get(self.name, ())


class Support(NamedTuple):
    """The counts behind the risks, each with the shape (arms, events).

    A fit's variance needs no help from counts, so its risks have no `events`, and have `sizes` only
    where they are 0 or 1.
    """

    sizes: Floats  # the effective number of people, as Kish defines it
    events: Floats | None = None  # those with the event or those without, whichever are fewer
    inflation: float = 1.0  # the factor for the variance that makes up for the slopes fitted
    df: float = np.inf  # the most degrees of freedom that the clusters or PSUs allow

    def over_all_cuts(self) -> "Support":
        """The counts behind each arm's mean risk over the cuts."""
        events = None if self.events is None else self.events.max(axis=1, keepdims=True)
        return self._replace(sizes=self.sizes.mean(axis=1, keepdims=True), events=events)


class RiskVariance(Protocol):
    """The sampling variance of any smooth function of the risks."""

    def covariance(self, average: Average) -> Floats:
        """The covariance of its values by the delta method; NaN where it is unknown."""

    def degrees_of_freedom(self, average: Average) -> Floats:
        """The df of each value's t interval; infinite for the normal."""

    def joint_df(self, average: Average) -> float | None:
        """The df of an F test of all its values; None for chi-square."""


class FitBehindRisks(Protocol):
    """What a fit adds to its risks: the ratios that are its slopes, and its profile likelihood."""

    def conditional_ratio(self, name: str, arm: int) -> Measure:
        """The ratio of an arm to the reference at fixed covariates, such as an odds ratio."""

    def risk_ratio(self, arm: int) -> Measure | None:
        """The conditional ratio if it is also the marginal risk ratio, and otherwise None."""

    def is_null(self, measure: Measure) -> bool:
        """Whether a comparison is of two settings that the model cannot tell apart."""

    def profile_limits(self, measure: Measure, alpha: float) -> Iterator[tuple[int, Intervals]]:
        """Yield each value that needs the profile: its position, and its limits and p-value."""


class ReplicatedRisks(NamedTuple):
    """The risks under each set of replicate weights."""

    weights: ReplicateWeights
    records: Callable[[], Iterable["ArmRisks"]]
    unseen: Callable[[Average], Floats] | None = None  # a covariance that replicates cannot show


@dataclass(frozen=True, eq=False)
class ArmRisks:
    """The risk of each event in each arm. An event is a cut, or else a level of the outcome."""

    arms: Sequence[Any]  # the exposure's values, the reference first
    events: Mapping[str, Any]  # the columns that name the events in a frame
    risks: Sequence[Average]  # for each arm
    variance: RiskVariance
    support: Support
    risk_method: Literal["wald", "wilson"] = "wilson"
    fit: FitBehindRisks | None = None
    replicates: ReplicatedRisks | None = None

    @property
    def values(self) -> Floats:
        """The risks as one array, of the shape (arms, events)."""
        return np.array([risks.value for risks in self.risks])
