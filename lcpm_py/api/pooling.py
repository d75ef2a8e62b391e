"""The public function that pools fits or effects over imputations."""

from collections.abc import Hashable, Iterable, Mapping
from typing import overload

import pandas as pd

from lcpm_py.analysis import pooling
from lcpm_py.analysis.comparison import pool_comparisons
from lcpm_py.api.effect import Effect
from lcpm_py.api.given import effects_among
from lcpm_py.api.pooled import Pooled
from lcpm_py.api.result import Result
from lcpm_py.api.warner import warn_of
from lcpm_py.errors import InputError
from lcpm_py.messages import show


@overload
def pool(fits: Iterable[Result] | Mapping[Hashable, Result]) -> Pooled: ...  # type: ignore[overload-overlap]
@overload
def pool(fits: Iterable[Effect] | Mapping[Hashable, Effect]) -> Effect: ...
def pool(fits: Iterable[Result | Effect] | Mapping[Hashable, Result | Effect]) -> Pooled | Effect:
    """Combine the fits of one model to imputed data sets, or the effects in them, by Rubin's rules.

    Fits that differ in their levels, terms or options are refused, as are terms such as center(x)
    or bs(x, df=4) that each imputation would build from its own values, and infinite estimates.

    Parameters
    ----------
    fits : iterable or dict of Result or of Effect
        One for each imputation. Errors name an imputation by its key, or count from 1.

    Returns
    -------
    Pooled or Effect
        For fits, with `params`, `bse`, `df`, `fmi`, `ratios`, `wald_test`, `standardize` and more.

    Examples
    --------
    >>> data = lp.datasets.nhefs()
    >>> filled = [data.ffill(), data.bfill()]  # in place of real imputations
    >>> lp.pool(lp.log_binomial("death ~ sbp", one, estimator="poisson") for one in filled).m
    2
    """
    if not isinstance(fits, Iterable) or isinstance(fits, str | pd.DataFrame):
        raise InputError(
            f"`pool` was given a {type(fits).__name__}. Pass a list of fits, one to each imputed "
            "data set."
        )
    given = dict(fits.items() if isinstance(fits, Mapping) else enumerate(fits, 1))
    if effects := effects_among({f"imputation {show(key)}": one for key, one in given.items()}):
        comparison, cautions = pool_comparisons({str(k): one._comparison for k, one in effects})
        warn_of(cautions, comparison.response)
        return Effect(comparison, effects[0][1].alpha)
    named = {}
    for key, fit in given.items():
        if not isinstance(fit, Result):
            raise InputError(
                f"Imputation {show(key)} is a {type(fit).__name__}. Fit the model to each imputed "
                "data set, and pass the fits."
            )
        named[f"imputation {show(key)}"] = fit._analysis
    analysis, cautions = pooling.pool(named)
    pooled = Pooled(analysis)
    pooled._warner.of(cautions)
    return pooled
