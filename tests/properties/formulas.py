"""Generated formulas, and the script that stores what R's model.matrix makes of them.

Run `python -m tests.properties.formulas COUNT [FILE]`, which needs R with jsonlite.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.properties import conftest  # noqa: F401

STORED = Path(__file__).parents[1] / "reference" / "model_matrices.json"
ROW = np.arange(1, 241)
PROBE = np.sin(ROW**2)  # A column is stored as its product with this.


def _scattered(step):
    return (ROW**2 * step) % 1


DATA = pd.DataFrame(
    {
        "y": ROW % 2,
        "x": (1 + 4 * _scattered(2**0.5)).round(2),
        "z": (2 * _scattered(3**0.5) - 1).round(2),
        "k": 1 + (3 * _scattered(5**0.5)).astype(int),
        "a": np.where(ROW % 7, (3 * _scattered(7**0.5)).round(1), np.nan),
        "b": np.where(ROW % 5, (3 * _scattered(11**0.5)).round(1), np.nan),
        "g": np.array(["lo", "mid", "up"])[(3 * _scattered(13**0.5)).astype(int)],
        "h": np.array(["f", "m"])[(2 * _scattered(17**0.5)).astype(int)],
        "ill": _scattered(19**0.5) < 0.4,
    }
)


def _written(pattern, *parts):
    return st.builds(pattern.format, *parts)


def _of(words):
    return st.sampled_from(words.split())


# Brackets are often left out, so that each language applies its own precedence.
NUMBERS = st.recursive(
    _of("x z k a b"),
    lambda number: st.one_of(
        _written("{} {} {}", number, _of("+ - *"), number | _of("2 0.5")),
        _written("{} / {}", number, _of("x k 2")),
        _written("{}({})", _of("- abs as.numeric"), number),
        _written("({})^2", number),
        _written("{}^2", _of("x z -z a")),
        _written("{}({}, {})", _of("pmin pmax"), number, number),
        _written("{} {} k %in% c(1, 3)", number, _of("+ - *")),
        _written("ifelse({}, {}, {})", st.deferred(lambda: CONDITIONS), number, number),
    ),
    max_leaves=3,
)
CONDITIONS = st.recursive(
    st.one_of(
        _written("{} {} {}", _of("x a b a+z k*b"), _of("> <= !="), _of("1.55 2.05")),
        st.sampled_from(["ill", "g == 'lo'", "h != 'f'", "k %in% c(2, 3)", "g %in% c('lo', 'up')"]),
        _written("is.na({})", _of("a b a+b")),
    ),
    lambda test: st.one_of(
        _written("{} {} {}", test, _of("& |"), test),
        _written("{}({})", st.sampled_from(["!", ""]), test),
    ),
    max_leaves=3,
)
VARIABLES = st.one_of(
    _of("x z a g h ill factor(k) log(x) sqrt(x) scale(z) poly(x,2) ns(x,df=2) ordered(k)"),
    st.sampled_from(["relevel(factor(g), 'up')", "factor(h, levels=c('m', 'f'))"]),
    _written("I({})", NUMBERS | CONDITIONS),
    _written("ifelse({}, {}, {})", CONDITIONS, NUMBERS, NUMBERS),
)


@st.composite
def formulas(draw):
    """A right-hand side in which no variable meets itself, since x * x has its square here."""
    parts = draw(st.lists(VARIABLES, min_size=1, max_size=4, unique=True))
    first = parts[0]
    while len(parts) > 1:
        k = draw(st.integers(0, len(parts) - 2))
        pattern = draw(_of("{}+{} {}*{} ({}+{}) {}:{} {}/{} {}%in%{} ({}+{})^2 ({}*{})"))
        parts[k : k + 2] = [pattern.format(*parts[k : k + 2])]
    return parts[0] + draw(st.sampled_from(["", "", "", "", f" - {first}", " + 1"]))


SCRIPT = """
library(splines); library(jsonlite)
files <- commandArgs(TRUE)
data <- read.csv(files[1]); data$ill <- data$ill == "True"
case <- function(terms) {
  # R would drop rows for a term that is subtracted, and centre on rows that it then drops.
  formula <- reformulate(c("1", labels(terms(as.formula(paste("y ~", terms))))), "y")
  rows <- as.integer(rownames(model.frame(formula, data)))
  frame <- model.frame(formula, data[rows, ]); probe <- sin(rows^2)
  m <- model.matrix(formula, frame); fit <- qr(m); residual <- sum(qr.resid(fit, probe)^2)
  # Of x:h + g:h, R makes a model that changes with the reference level. That is no standard.
  last <- lapply(Filter(Negate(is.numeric), frame), function(v) "contr.SAS")
  other <- qr(model.matrix(formula, frame, contrasts.arg = if (length(last)) last))
  stopifnot(abs(sum(qr.resid(other, probe)^2) - residual) < 1e-8)
  list(terms = terms, rows = c(length(rows), sum(rows^2)), rank = fit$rank, residual = residual,
       columns = I(unname(drop(probe %*% m))[-1]))
}
cases <- lapply(readLines(files[2]), function(text) tryCatch(case(text), error = function(e) NULL))
cases <- vapply(Filter(Negate(is.null), cases), toJSON, "", digits = I(10), auto_unbox = TRUE)
cat(sprintf('{"R": "%s", "cases": [\\n%s\\n]}\\n', getRversion(), paste(cases, collapse = ",\\n")))
"""


def from_r(count):
    """JSON text with R's rows, rank and columns for about `count` formulas."""
    drawn = {}

    @settings(max_examples=count)
    @given(formulas())
    def collect(terms):
        drawn[terms] = None

    collect()
    with tempfile.TemporaryDirectory() as folder:
        script, data, terms = (Path(folder, name) for name in ("make.R", "data.csv", "terms.txt"))
        script.write_text(SCRIPT)
        DATA.to_csv(data, index=False)
        terms.write_text("\n".join(drawn) + "\n")
        return subprocess.check_output(["Rscript", script, data, terms], text=True)


if __name__ == "__main__":
    Path(sys.argv[2] if sys.argv[2:] else STORED).write_text(from_r(int(sys.argv[1])))
