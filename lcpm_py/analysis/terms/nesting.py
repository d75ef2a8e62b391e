"""Terms whose effects the data cannot tell apart, as those of regions and of their sites."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from lcpm_py.arrays import Floats, Mask
from lcpm_py.formula.terms import term_name
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses.terms import alias_weights

_ROUNDING = 1e-8


class Nesting(NamedTuple):
    """The combinations of design columns that are constant, one for each dropped main effect."""

    relations: Floats  # with the shape (relations, columns)
    of_factor: Mask  # whether the dropped column is that of a factor which keeps others
    terms: Sequence[str]  # of each column

    @classmethod
    def of(cls, fit: Fit) -> Self:
        location, roles = fit.data.linear.model_terms.location, fit.data.linear.roles
        terms, kept = location.terms, [*roles.common, *roles.per_cut]
        main = {term_name(t): t.factors[0] for t in location.formula_terms if t.degree == 1}
        dropped = [k for k, term in enumerate(terms) if k not in kept and term in main]
        relations = np.eye(len(terms))[dropped]
        if dropped and kept:
            relations -= alias_weights(fit, location, kept, dropped)
        factors = {terms[k] for k in kept if terms[k] in main and location.levels(main[terms[k]])}
        return cls(relations, np.array([terms[k] in factors for k in dropped], dtype=bool), terms)

    def confounded(self, differences: Floats) -> Mask:
        """Whether each contrast (row) would change if a factor had lost another level's column."""
        relations = self.relations[self.of_factor].T
        tolerance = _ROUNDING * np.abs(differences) @ np.abs(relations)
        return np.asarray((np.abs(differences @ relations) > tolerance).any(axis=1))

    def overlapping(self, columns: Sequence[int]) -> list[str]:
        """The other terms that can take over a part of the effect of these columns."""
        involved = self.relations[self.relations[:, columns].any(axis=1)].any(axis=0)
        others = (k for k in np.flatnonzero(involved).tolist() if k not in columns)
        return list(dict.fromkeys(self.terms[k] for k in others))
