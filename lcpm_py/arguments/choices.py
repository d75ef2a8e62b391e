"""The values that options take. The command reads these, so nothing slow is imported."""

from typing import Literal, TypeAlias

EstimatorName: TypeAlias = Literal["ml", "poisson"]
LinkName: TypeAlias = Literal["logit", "probit", "cloglog", "loglog", "cauchit", "log"]
Sign: TypeAlias = Literal["+", "-"]
Cov: TypeAlias = Literal["observed", "expected", "robust"]
Correction: TypeAlias = Literal["CR2", "CR3"]
Missing: TypeAlias = Literal["drop", "raise"]
EffectMissing: TypeAlias = Literal["drop", "raise", "weight"]
MarginMeasure: TypeAlias = Literal["risk difference", "risk ratio"]
Solver: TypeAlias = Literal["barrier", "cvxpy"]
Constraints: TypeAlias = Literal["all", "observed"]
SinglePsu: TypeAlias = Literal["error", "certainty", "adjust", "average"]
ReplicateMethod: TypeAlias = Literal["JK1", "JKn", "BRR", "Fay", "bootstrap", "SDR"]
IntervalMethod: TypeAlias = Literal["auto", "wald", "profile", "face"]
CovKind: TypeAlias = Literal["observed", "expected", "robust", "face"]
InformationKind: TypeAlias = Literal["observed", "expected"]
PredictionKind: TypeAlias = Literal["prob", "cumulative", "class", "linear"]
PredictedClusters: TypeAlias = Literal["own", "average"]
ProbabilityKind: TypeAlias = Literal["prob", "cumulative"]
ProportionalityMethod: TypeAlias = Literal["score", "lr", "wald", "brant", "brant-directional"]
TermMethod: TypeAlias = Literal["lr", "wald"]
CovariateSampling: TypeAlias = Literal["fixed", "sampled"]
EffectPopulation: TypeAlias = Literal["all", "exposed", "overlap"]
Benefit: TypeAlias = Literal["higher", "lower", "fewer", "more"]
EffectPlotKind: TypeAlias = Literal["ratios", "levels", "balance", "propensity"]
BootstrapKind: TypeAlias = Literal["cases", "parametric"]
PlotKind: TypeAlias = Literal[
    "forest",
    "curve",
    "cuts",
    "probabilities",
    "profile",
    "boundary",
    "likelihood",
    "estimators",
    "deletions",
    "random_effects",
    "calibration",
]
