"""The files whose reading is timed. They are written to a folder that goes when the run ends."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from validation import workloads
from validation.benchmark.records import Problem

_WORDS = ("pain", "better", "since", "visit", "left", "knee", "worse", "at night", "no", "change")


def with_notes() -> Problem:
    """A million rows: an outcome, four covariates, and a note that differs in every row."""
    frame = workloads.make("ppm-1m").iloc[:, :5].round(4)
    words = np.random.default_rng(0).choice(_WORDS, (len(frame), 4)).tolist()
    frame["note"] = [f"{' '.join(note)}, form {k}" for k, note in enumerate(words)]
    frame.to_csv(path := Path(_folder().name, "notes.csv"), index=False)
    return Problem(pd.DataFrame(), "", {"source": path})


def wide(ending: str) -> Problem:
    """Three of 500 columns of 100,000 rows: 2.4 MB of 400."""
    frame = pd.DataFrame(np.random.default_rng(0).random((100_000, 500))).add_prefix("v")
    path = Path(_folder().name, f"wide.{ending}")
    if ending == "parquet":
        frame.to_parquet(path)
    else:
        frame.to_stata(path, write_index=False)
    return Problem(pd.DataFrame(), "", {"source": path, "columns": ["v1", "v250", "v499"]})


@cache
def _folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory()
