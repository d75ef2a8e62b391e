"""Joining users' columns to ours."""

import pandas as pd


def beside(covariates: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """Side by side, by position. A covariate named like a result gets a trailing underscore."""
    names: list[str] = []
    for name in map(str, covariates.columns):
        renamed = name
        while (
            renamed in results.columns
            or renamed in names
            or (renamed != name and renamed in covariates)
        ):
            renamed += "_"
        names.append(renamed)
    return pd.concat([covariates.set_axis(names, axis=1).set_axis(results.index), results], axis=1)
