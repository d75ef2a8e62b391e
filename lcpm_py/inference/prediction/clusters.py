"""Chooses, for each row to be predicted, between its cluster's intercept and the average."""

from dataclasses import replace
from typing import TypeVar, get_args

import numpy as np

from lcpm_py.arguments.choices import PredictedClusters
from lcpm_py.cautions import Caution, Cautioned, variable
from lcpm_py.design.groups import ABSENT
from lcpm_py.design.model_data import NewRows
from lcpm_py.errors import require_choice
from lcpm_py.estimation.labelled import LabelledMaximum
from lcpm_py.messages import row_list, spell
from lcpm_py.model.random_intercept import OwnIntercepts

Fitted = TypeVar("Fitted", bound=LabelledMaximum)


def for_clusters(fit: Fitted, rows: NewRows, clusters: str) -> Cautioned[Fitted]:
    """The fit whose predictors, for these very rows, are those that `clusters` asks for."""
    require_choice("clusters", clusters, get_args(PredictedClusters))
    codes, intercept = rows.cluster, fit.random_intercept
    if clusters == "average" or intercept is None or codes is None or (codes == ABSENT).all():
        return Cautioned(fit)
    known = codes >= 0
    own = OwnIntercepts(known, codes[known], fit.maximum.posterior)
    within = replace(
        fit, maximum=replace(fit.maximum, model=replace(intercept.model, known_clusters=own))
    )
    if known.all():
        return Cautioned(within)
    problem = (
        "The value of ",
        variable(intercept.groups.name),
        " is missing, or is none of the clusters fitted, in "
        f"{row_list(rows.index[np.flatnonzero(rows.complete)[~known]], 5)}. The predictions there "
        "are averaged over clusters.",
    )
    remedy = f"{spell('clusters', 'average', 'predict-clusters')} averages in every row."
    return Cautioned(within, (Caution("unknown clusters", problem, remedy),))
