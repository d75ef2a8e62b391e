"""The arms of an exposure: the values that are compared, and each row's own."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lcpm_py.arrays import Ints
from lcpm_py.cautions import Mention
from lcpm_py.design.model_data import ModelData
from lcpm_py.design.references import reference_level
from lcpm_py.errors import InputError
from lcpm_py.formula.terms import term_name, written
from lcpm_py.frames.values import as_typed, is_factor, label
from lcpm_py.inference.prediction.variables import MOST_DEFAULT_VALUES
from lcpm_py.messages import either, listing, quoted, same_data, shell_word, show, suggestion


@dataclass(frozen=True, eq=False)
class Arms:
    """The values of an exposure, with the reference first."""

    exposure: str
    values: list[Any]
    of_row: Ints  # the position in `values` of each row of the data's frame

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def first_rows(self) -> Ints:
        """A row of the frame from each arm."""
        return np.array([(self.of_row == arm).argmax() for arm in range(len(self))])

    def name(self, arm: int) -> str:
        """An arm as a sentence names it, such as "smoker = yes"."""
        return f"{self.exposure} = {label(self.values[arm])}"

    def mention(self, arm: int) -> Mention:
        """The same for a caution, which a table words with the reader's labels."""
        return Mention("arm", arm, self.name(arm))


def arms_of(data: ModelData, exposure: str, reference: Hashable | None) -> Arms:
    """The arms of one of the model's variables. A continuous variable is refused."""
    column = data.frame[exposure]
    codes, found = pd.factorize(column if is_factor(column) else as_typed(column), sort=True)
    values = found.tolist()
    if len(values) < 2:
        raise InputError(
            f"The exposure {show(exposure)} is {show(values[0])} in all the rows used, so there is "
            "nothing to compare. Check the rows that were dropped or filtered out."
        )
    declared = is_factor(column) or exposure in data.encoding.factors
    if len(values) > MOST_DEFAULT_VALUES and not declared:
        raise _continuous(data, exposure, len(values))
    if reference is None:
        first = values.index(reference_level(data, exposure)) if declared else 0
    elif reference in values:
        first = values.index(reference)
    else:
        raise InputError.about(
            "reference",
            reference,
            f"is not among the values of {show(exposure)} in the rows "
            f"used.{suggestion(reference, values)} Use one of {listing(values, 30)}.",
        )
    order = np.array([first, *(k for k in range(len(values)) if k != first)])
    return Arms(exposure, [values[k] for k in order], order.argsort()[codes] if first else codes)


def _continuous(data: ModelData, exposure: str, n_values: int) -> InputError:
    terms = [f"ns({quoted(exposure)}, df=4)"]
    location = data.encoding.model_terms.location
    own = location.terms_of(exposure)
    terms += [written(t) for t in location.formula_terms if t.factors and term_name(t) not in own]
    formula = f"{data.formula.partition('~')[0].strip()} ~ {' + '.join(terms)}"
    model = "log_binomial" if len(data.response.levels) == 2 else "lcpm"
    instead = either(
        f"fit = lcpm_py.{model}({show(formula)}, data, estimator='poisson') and then "
        f"lcpm_py.dose_response(fit, {show(exposure)})",
        f"`lcpm fit {same_data()} {shell_word(formula)} --model {model.replace('_', '-')} "
        f"--estimator poisson --dose-response {shell_word(exposure)}`",
    )
    return InputError(
        f"The exposure {show(exposure)} takes {n_values:,} values, and this analysis compares a "
        f"few arms. For a continuous exposure, fit a curve: {instead}. Keep any options for the "
        f"event, the weights and the variance. If its values are arms, write C({quoted(exposure)})."
    )
