"""The clusters of a random intercept, from the formula to each observation and to new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest

import lcpm_py as lp
from lcpm_py.design.build import TermOptions, build_model_data
from lcpm_py.design.groups import ABSENT, UNSEEN
from lcpm_py.design.interactions import with_interaction
from lcpm_py.design.response import ResponseOptions
from lcpm_py.design.selection import RowOptions
from lcpm_py.frames.table import InputTable

VISITS = pd.DataFrame(
    {
        "y": [1, 2, 3, 1, 2, 3, 1, 2],
        "x": [0, 1, 0, 1, 0, 1, 1, 0],
        "site": ["b", "b", "a", None, "c", "c", "a", "a"],
        "id": [1, 2, 1, 1, 1, 1, 2, 2],
    }
)


def built(formula, data=VISITS, nonparallel=None, **rows):
    terms = TermOptions(nonparallel, random_intercept=True)
    return build_model_data(
        formula, InputTable(data), terms, ResponseOptions(), RowOptions(**rows), {}
    )


def clusters(data):
    return data.groups.labels[data.sample.cluster].tolist()


@pytest.mark.parametrize("term", ["(1 | site)", "(1|factor(site))", "(1 || `site`)"])
def test_each_observation_has_its_cluster_and_rows_without_one_are_dropped(term):
    data = built(f"y ~ {term} + x")
    assert clusters(data) == list("bbaccaa")
    assert (data.groups.name, data.groups.labels.tolist()) == ("site", ["a", "b", "c"])
    assert (data.counts.missing, data.inputs) == (1, ["x"])
    assert clusters(pickle.loads(pickle.dumps(data))) == list("bbaccaa")


def test_no_groups_without_the_term_and_a_dot_passes_over_its_column():
    assert built("y ~ x").groups is None
    assert built("y ~ . + (1 | site)").inputs == ["x", "id"]
    assert built("y ~ (1 | site)").inputs == []


def test_two_columns_make_one_grouping():
    data = built("y ~ x + (1 | site:id)")
    assert clusters(data) == list(zip("bbaccaa", [1, 2, 1, 1, 1, 2, 2], strict=True))
    new = pd.DataFrame({"x": 0, "site": ["c", "c", None], "id": [1.0, 2.0, 1.0]})
    assert data.encode(new).cluster.tolist() == [4, UNSEEN, ABSENT]


def test_cells_of_grouped_counts_share_their_rows_cluster():
    counts = {"ill": [1, 0, 0, 2], "well": [3, 0, 4, 5], "site": [30, 20, 10, 30]}
    data = built("ill + well ~ (1 | site)", counts)
    assert clusters(data) == [30, 30, 10, 30, 30]
    assert data.groups.codes.tolist() == [1, 0, 1]


def test_clusters_follow_the_rows_that_an_added_variable_keeps():
    sex = np.array([0, 1, 1, 0, np.nan, np.nan, 0, 1])
    data = built("y ~ x + (1 | site)", VISITS.assign(sex=sex))
    larger = with_interaction(data, "x", "sex", "by").data
    assert clusters(larger) == list("bbaaa")
    assert len(larger.groups) == 2


def test_new_rows_are_matched_by_label():
    data = built("y ~ x + (1 | site)")
    new = pd.DataFrame({"x": [0, np.nan, 1, 1, 0], "site": ["c", "a", "z", None, "a"]})
    assert data.encode(new).cluster.tolist() == [2, UNSEEN, ABSENT, 0]
    assert data.encode(new.astype({"site": "category"})).cluster.tolist() == [2, UNSEEN, ABSENT, 0]
    assert data.encode({"x": [0, 1]}).cluster.tolist() == [ABSENT, ABSENT]


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("(x | site)", {}, r"random slope.*\(1 \| site\).*`cluster`"),
        ("(1 + x | site)", {}, "random slope"),
        ("(1 | site) + (0 + x | site)", {}, "random slope"),
        ("(1 | site) + (1 | id)", {}, "several groupings.*`cluster`.*centre:id"),
        ("(1 | site/id)", {}, r"nested groupings.*\(1 \| site:id\).*`cluster`"),
        ("x * (1 | site)", {}, "added on its own"),
        ("x", {"nonparallel": "~ (1 | site)"}, "main formula"),
        ("(1 | log(id))", {}, "Make it a column"),
        ("(1 | centre)", {}, "no column 'centre'"),
        ("(1 | y)", {}, "both the response"),
        ("site + (1 | site)", {}, "its own intercept"),
        ("(1 | site)", {"add_to_empty": 0.5}, "belong to no cluster"),
        ("(1 | site)", {"weights": [1, 1, 0, 0, 0, 0, 0, 0]}, "the one cluster 'b'"),
        ("(1 | site)", {"missing": "raise"}, "'site' holds .* in row 3"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_alternative(terms, options, message):
    with pytest.raises(lp.InputError, match=message):
        built(f"y ~ {terms}", **options)


@pytest.mark.parametrize("fitter", [lp.ppm, lp.lcpm, lp.multinomial, lp.closed_form])
def test_no_other_model_ignores_the_term(fitter):
    with pytest.raises(lp.LcpmError, match="random intercept"):
        fitter("y ~ x + (1 | site)", VISITS)
