"""Two small published tables, as printed in Singh and Fick (2020), Statistics in Medicine."""

from importlib.resources import files

import pandas as pd


def tonsils() -> pd.DataFrame:
    """Tonsil `size` of 1,398 children by `carrier` of Streptococcus pyogenes (McCullagh 1980).

    One row per cell; `count` is the frequency weight.
    """
    return _load("tonsils", "size", ["not enlarged", "enlarged", "greatly enlarged"])


def endometrial() -> pd.DataFrame:
    """Tumour `grade` of 286 women by `race` (1 black, 0 white) and `estrogen` use.

    From Hill et al. (1995). One row per cell; `count` is the frequency weight.
    """
    return _load("endometrial", "grade", ["poor", "moderate", "well"])


def _load(name: str, response: str, order: list[str]) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open() as handle:
        return pd.read_csv(handle, dtype={response: pd.CategoricalDtype(order, ordered=True)})
