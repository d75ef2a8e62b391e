"""Small public data sets."""

from importlib.resources import files

import pandas as pd


def tonsils() -> pd.DataFrame:
    """Tonsil size of 1,398 children, by whether they carry Streptococcus pyogenes.

    From McCullagh (1980), as printed in Singh and Fick (2020).

    Returns
    -------
    DataFrame
        One row for each cell: `carrier`, the ordered `size`, and the frequency `count`.
    """
    return _load("tonsils", size=_ordered("not enlarged", "enlarged", "greatly enlarged"))


def endometrial() -> pd.DataFrame:
    """Tumour grade of 286 women with endometrial cancer.

    From Hill et al. (1995), as printed in Singh and Fick (2020).

    Returns
    -------
    DataFrame
        One row for each cell: `race` (1 black, 0 white), `estrogen` use, the ordered `grade`, and
        the frequency `count`.
    """
    return _load("endometrial", grade=_ordered("poor", "moderate", "well"))


def nhefs() -> pd.DataFrame:
    """Deaths by 1992 among 1,629 smokers, by whether they quit between 1971 and 1982.

    From the NHANES I Epidemiologic Follow-up Study of the US National Center for Health Statistics,
    as prepared by Hernán and Robins for *Causal Inference*, through the R package causaldata.

    Returns
    -------
    DataFrame
        One row for each person: `death`, `qsmk`, `sex`, `age`, `race`, `education`,
        `smokeintensity`, `smokeyrs`, `wt71`, and with missing values `cholesterol` and `sbp`.
        `.attrs["labels"]` describes each.
    """
    schooling = "8th grade or less", "some high school", "high school", "some college", "college"
    frame = _load(
        "nhefs",
        qsmk=pd.CategoricalDtype(["no", "yes"]),
        sex=pd.CategoricalDtype(["male", "female"]),
        race=pd.CategoricalDtype(["white", "black or other"]),
        education=pd.CategoricalDtype(schooling),
    )
    frame.attrs["labels"] = {
        "death": "Death by 1992",
        "qsmk": "Quit smoking",
        "sex": "Sex",
        "age": "Age in 1971 (years)",
        "race": "Race",
        "education": "Education",
        "smokeintensity": "Cigarettes a day",
        "smokeyrs": "Years of smoking",
        "wt71": "Weight in 1971 (kg)",
        "cholesterol": "Cholesterol in 1971 (mg/dL)",
        "sbp": "Systolic pressure in 1982 (mmHg)",
    }
    return frame


def streptomycin() -> pd.DataFrame:
    """The Medical Research Council's 1948 trial of streptomycin in 107 people with tuberculosis.

    As reconstructed by Peter Higgins for the R package medicaldata.

    Returns
    -------
    DataFrame
        One row for each patient: `arm`, `condition` at entry, and the radiologic `outcome` at six
        months, ordered from death to considerable improvement.
    """
    worse = "death", "considerable deterioration", "moderate deterioration"
    return _load(
        "streptomycin",
        arm=pd.CategoricalDtype(["control", "streptomycin"]),
        condition=pd.CategoricalDtype(["good", "fair", "poor"]),
        outcome=_ordered(*worse, "no change", "moderate improvement", "considerable improvement"),
    )


def respiratory() -> pd.DataFrame:
    """A trial of 111 patients with a respiratory illness, each seen at four visits.

    From the R package geepack, with patients numbered across its two centres.

    Returns
    -------
    DataFrame
        One row for each visit: `patient`, `centre`, `treatment`, `sex`, `age`, `visit`, and whether
        the respiratory status was good at `baseline` and is `good` at this visit.
    """
    return _load("respiratory", treatment=pd.CategoricalDtype(["placebo", "active"]))


def _ordered(*levels: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(levels, ordered=True)


def _load(name: str, **factors: pd.CategoricalDtype) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as handle:
        return pd.read_csv(handle, dtype=factors)
