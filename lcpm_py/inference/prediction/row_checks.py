"""Finds the rows whose predictions are invalid or undetermined, and words one caution for each."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from lcpm_py.arrays import Covariates, Floats, Mask
from lcpm_py.cautions import Caution, joined, parameter
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.inference.prediction.estimability import Aliases, Departures
from lcpm_py.maximum import fitted_values
from lcpm_py.messages import either, row_list, spell

INVALID = "invalid probabilities"  # the subject of a caution


class RowChecks:
    """Collects the rows with an invalid or unknown probability, over several predictions."""

    def __init__(self, fit: LabelledMaximum, labels: pd.Index, altered: bool = False) -> None:
        """`altered` says that the predictions give the rows other values than their own."""
        self.fit, self.labels, self.altered = fit, labels, altered
        self.inestimable, self.invalid, self.unknown, self.arbitrary = np.zeros(
            (4, len(labels)), dtype=bool
        )
        self.invalid_mean = False
        self._aliased: set[str] = set()

    @cached_property
    def aliases(self) -> Aliases:
        return Aliases.of(self.fit.data)

    def note_departures(self, departures: Departures) -> Mask:
        """Record the rows that cannot be estimated, and return them."""
        broken = departures.broken
        self._aliased.update(compress(self.aliases.names, map(np.any, broken)))
        self.inestimable |= (rows := np.asarray(broken.any(axis=0)))
        return rows

    def note(self, covariates: Covariates, probabilities: Floats) -> None:
        self.unknown |= np.isnan(probabilities).any(axis=0) & ~self.inestimable
        self.arbitrary |= fitted_values.arbitrary_rows(self.fit.maximum, covariates)

    def note_invalid(self, probabilities: Floats) -> None:
        self.invalid |= fitted_values.invalid_rows(probabilities)

    def cautions(self) -> tuple[Caution, ...]:
        """A caution for each kind of fault that was noted."""
        return tuple(self._cautions())

    def _cautions(self) -> Iterator[Caution]:
        labels, estimator = self.labels, self.fit.settings.estimator
        if self.inestimable.any():
            names = [name for name in self.aliases.names if name in self._aliased]
            yield Caution(
                "not estimable",
                (
                    f"Probabilities for {row_list(labels[self.inestimable], 5)} cannot be "
                    "estimated at the values asked for, and results that need them are NaN. They "
                    "depend on ",
                    joined(names, phrase_of=parameter),
                    ", which the fit dropped as aliased: the data have no rows like these (an "
                    "empty cell, or one variable fixed by others).",
                ),
                f"Keep to rows that have such data (for an effect, with {spell('over')}), or "
                "simplify the model.",
            )
        if self.invalid.any():
            yield Caution(
                INVALID,
                "The model gives invalid probabilities, outside [0, 1], in "
                f"{row_list(labels[self.invalid])}{' at a value compared' * self.altered}; they "
                "are used unclipped.",
                f"To make them valid, refit with those covariates as {spell('valid_at')}."
                if estimator.constrained
                else f"That is expected of {estimator.title}, which estimates ratios and means. "
                f"For each person's risk, refit with {spell('estimator', 'ml')}.",
            )
        if self.invalid_mean:
            yield Caution(
                "invalid risk",
                f"A standardised probability is outside [0, 1], as {estimator.title} allows. It "
                "is used unclipped, and a risk above 1 may have no interval.",
                "Keep to values and rows that the data cover, or refit with "
                f"{spell('estimator', 'ml')} or the logit link.",
            )
        if self.unknown.any():
            yield Caution(
                "undetermined probabilities",
                "The fit leaves probabilities undetermined (NaN) in "
                f"{row_list(labels[self.unknown])}.",
            )
        if self.arbitrary.any():
            yield Caution(
                "several maximisers",
                "The maximum is not unique: the probabilities used for "
                f"{row_list(labels[self.arbitrary])} are those of one maximiser, and others fit "
                "equally well.",
                either("See `ranges`.", "The summary has the range of each estimate."),
            )
