"""Published data sets that are not distributed with the project."""

import os
from pathlib import Path

import pandas as pd

SOURCES = {
    "aps": "data set `aps` of the R package aplore3",
    "mental": "Mental.dat of Agresti, Categorical Data Analysis",
    "alligators": "Alligators2.dat of Agresti, Categorical Data Analysis",
    "heart": "data set `heart` of the R package glm2",
}
APS_FORMULA = "neuro ~ age_c + I(age_c**2) + custody + nonwhite * severe"
APS_ORDER = ["None", "Mild", "Moderate", "Severe"]


class DataNotFound(Exception):
    """The message says where to get the data."""


def path(name: str) -> Path:
    folder = os.environ.get("LCPM_DATA")
    if not folder or not (file := Path(folder, f"{name}.csv")).is_file():
        raise DataNotFound(
            f"not run: data not found. Save {SOURCES[name]} as {name}.csv "
            "in the folder that the variable LCPM_DATA names."
        )
    return file


def load(name: str) -> pd.DataFrame:
    """The data set; APS is indexed by subject and coded as in Singh and Fick (2020)."""
    frame = pd.read_csv(path(name), keep_default_na=False)
    if name != "aps":
        return frame
    return frame.set_index("id").assign(
        age_c=lambda d: d["age"] - d["age"].mean(),
        custody=lambda d: (d["custd"] == "Yes").astype(int),
        nonwhite=lambda d: (d["race"] == "Non-white").astype(int),
        severe=lambda d: (d["emot"] == "Severe").astype(int),
    )
