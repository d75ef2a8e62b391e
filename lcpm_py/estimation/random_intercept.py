"""From data with clusters to a random-intercept model, and what such a model cannot be given."""

from typing import NamedTuple

import numpy as np

from lcpm_py.cautions import Caution, variable
from lcpm_py.design.groups import Groups
from lcpm_py.design.model_data import ModelData, are_whole
from lcpm_py.errors import InputError
from lcpm_py.estimation.settings import Settings
from lcpm_py.limits import require_dense
from lcpm_py.messages import counted, either, quoted, show, spell
from lcpm_py.model.parameter_space import Rules
from lcpm_py.model.random_intercept import RandomIntercept

# From this many on, 95% intervals covered 93 to 97% in the simulations of docs/validation.md.
_ENOUGH_CLUSTERS = 30


class NamedClusters(NamedTuple):
    """A random intercept: its model, and the user's names for its clusters."""

    model: RandomIntercept
    groups: Groups


def random_intercept_model(data: ModelData, settings: Settings, rules: Rules) -> RandomIntercept:
    """The model, or an error that names what cannot go with a random intercept."""
    assert data.groups is not None
    _require_supported(data, settings, data.groups)
    model = RandomIntercept(data.sample, settings.link, rules)
    require_dense(model.size, "A random intercept", "Group the outcome into fewer levels.")
    _require_identified(model, data.groups)
    return model


def written(groups: Groups) -> str:
    """The random intercept as a formula has it."""
    return f"(1 | {':'.join(map(quoted, groups.columns))})"


def sandwich_instead(groups: Groups) -> str:
    """The alternative to a random intercept, as a clause."""
    columns = groups.name if len(groups.columns) == 1 else list(groups.columns)
    return f"leave {written(groups)} out of the formula and pass {spell('cluster', columns)}"


def few_clusters(clusters: NamedClusters | None) -> list[Caution]:
    """A caution if there are too few clusters to estimate how much they differ."""
    if clusters is None or len(groups := clusters.groups) >= _ENOUGH_CLUSTERS:
        return []
    problem = (
        f"With only {len(groups)} clusters of ",
        variable(groups.name),
        ", the variation between them is estimated poorly and tends to be too small. Intervals "
        "for it, for risks averaged over the clusters, and for terms that are constant within a "
        "cluster may be too narrow.",
    )
    remedy = "Ratios for terms that vary within the clusters are little affected."
    if clusters.model.n_cluster_level_columns > 1:
        remedy = (
            f"To check a comparison between clusters, {sandwich_instead(groups)} with "
            f"{spell('correction', 'CR2')}."
        )
    return [Caution("few clusters", problem, remedy)]


def _require_supported(data: ModelData, settings: Settings, groups: Groups) -> None:
    term, link, instead = written(groups), settings.link, sandwich_instead(groups)
    if link.bounded:
        logit = either(
            "`clm` and its default logit link, and call the fit's `effect`",
            "--model clm --effect COLUMN",
        )
        raise InputError(
            f"The {link.name} link cannot have the random intercept {term}, because a normal "
            "intercept would put some risks outside 0 to 1. There are two routes to a risk ratio. "
            f"Fit the same formula with {logit}, which averages over the clusters. Or {instead}."
        )
    if data.linear.roles.scale:
        raise InputError(
            f"Scale terms cannot be fitted together with the random intercept {term}. Leave out "
            f"{spell('scale')} (per-cut slopes, {spell('nonparallel')}, do a similar job), or "
            f"{instead}."
        )
    if data.is_survey:
        raise InputError(
            f"A survey design cannot be combined with the random intercept {term}, which would "
            "need a weight for each stage of sampling. Leave the term out: the design's own "
            "standard errors allow for its clusters."
        )
    if not are_whole(data.sample.weight):
        raise InputError(
            f"Under the random intercept {term} a weight counts the people in one cluster, and "
            "some weights are not whole numbers. For sampling or inverse-probability weights, "
            f"{instead}."
        )
    sandwiches = {
        spell("cluster"): data.sampling is not None,
        spell("correction"): settings.correction is not None,
        spell("cov", settings.cov): settings.cov != "observed",
    }
    for option, given in sandwiches.items():
        if given:
            raise InputError(
                f"{option} cannot be combined with the random intercept {term}, whose standard "
                "errors come from the observed information and allow for its clusters. Leave the "
                f"option out. Or, for a sandwich, {instead}."
            )


def _require_identified(model: RandomIntercept, groups: Groups) -> None:
    if np.all(model.cluster_sizes <= 1):
        raise InputError(
            f"Every value of {show(groups.name)} has one observation, so the variation between "
            f"clusters cannot be told from that within them. Leave out {written(groups)}."
        )
    if model.between_df < 1:
        raise InputError(
            f"The model's terms already give each of the {counted(len(groups), 'cluster')} of "
            f"{show(groups.name)} its own intercept, which leaves nothing for {written(groups)} to "
            "explain. Remove terms that are constant within a cluster, or leave the random "
            "intercept out."
        )
