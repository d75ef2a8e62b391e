"""The working set: the few constraints that the solver's steps take into account.

The others are checked after each step by one matrix product, and join if they are broken.
"""

from functools import cached_property

import numpy as np

from lcpm_py.arrays import NO_ROWS, Floats, lowest, smallest
from lcpm_py.model.parameter_space import ParameterSpace

_BATCH, _FEW, _CROWDED = 256, 40, 1_000
_MOST_SORTED = 50_000
_ROUNDING = 1e-13
_NEAR = 1e-12  # a guarded constraint this close would make the likelihood all but infinite
APPROACH = 0.9  # the part of a slack that must stay positive which one step may use up


class WorkingSet:
    """The constraints rows @ theta <= bounds that some trial point has run into."""

    def __init__(self, space: ParameterSpace) -> None:
        self.space = space
        self.members = NO_ROWS
        self.face = NO_ROWS  # the positions in `members` that the last step was held by
        self.rows = np.empty((0, space.n_parameters))
        self.bounds = self._usable = np.empty(0)

    def __len__(self) -> int:
        return len(self.members)

    def slack(self, theta: Floats) -> Floats:
        return self.bounds - self.rows.dot(theta)

    def allowed_slack(self, theta: Floats) -> Floats:
        """How far one step may go towards each constraint."""
        return self.slack(theta) * self._usable if len(self.members) else self.bounds

    def admit_blockers(self, trial: Floats, strictly: bool = False) -> bool:
        """Add the constraints that `trial` breaks, or with `strictly` meets; False if none."""
        space = self.space
        if len(self) == len(space):
            return False
        slack = space.slack(trial)
        if smallest(slack) >= _NEAR:
            return False
        slack[self.members] = np.inf
        blockers = (slack < _NEAR).nonzero()[0]
        if not strictly:
            blockers = blockers[space.guarded[blockers] | (slack[blockers] < -_ROUNDING)]
        if len(self) > _CROWDED:
            # A step that overshoots a member overshoots its copies too, and they add nothing.
            blockers = blockers[~np.isin(self._keys[blockers], self._keys[self.members])]
        if not len(blockers):
            return False
        held = self.members[self.face]
        if len(space) <= _BATCH:
            self.members = np.arange(len(space))
        else:
            if len(blockers) > _MOST_SORTED:
                blockers = blockers[lowest(slack[blockers], _MOST_SORTED)]
            # Equal slacks are mostly one covariate pattern repeated; one copy is enough.
            worst = blockers[np.unique(slack[blockers], return_index=True)[1][:_BATCH]]
            self.members = np.union1d(self.members, worst)
        self.face = self.members.searchsorted(held)
        self._load()
        return True

    def admit_nearest(self, theta: Floats) -> None:
        """Fill an empty working set with the constraints that are nearest to `theta`."""
        if len(self.space) > _FEW:
            self.members = np.sort(lowest(self.space.slack(theta), _FEW))
            self._load()

    @cached_property
    def _keys(self) -> Floats:
        """A number that only the copies of a constraint share: its slack at an arbitrary point."""
        arbitrary = np.sin(np.arange(1, self.space.n_parameters + 1))
        return self.space.slack(arbitrary) + np.pi * self.space.guarded

    def _load(self) -> None:
        space = self.space
        self.rows, self.bounds = space.rows(self.members), space.bounds(self.members)
        self._usable = np.where(space.guarded[self.members], APPROACH, 1.0)
