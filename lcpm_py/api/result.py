"""What a fit returns. Each method is a thin call into the module that does the work."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from lcpm_py.analysis import estimate_tables
from lcpm_py.analysis.fits import SingleFit
from lcpm_py.api.bootstrap import Bootstrap, bootstrap
from lcpm_py.api.docstrings import with_shared_parameters
from lcpm_py.api.fitted import Fitted
from lcpm_py.api.reported import labels_of
from lcpm_py.api.verification import Verification
from lcpm_py.arguments.choices import (
    BootstrapKind,
    CovKind,
    InformationKind,
    IntervalMethod,
    PlotKind,
    PredictedClusters,
    PredictionKind,
    ProbabilityKind,
    ProportionalityMethod,
    TermMethod,
)
from lcpm_py.arguments.types import Column, Data, LevelLabels, Names, Params, Seed
from lcpm_py.diagnostics.assumptions import Assumptions
from lcpm_py.diagnostics.deletions import deletions
from lcpm_py.diagnostics.estimators import compare_estimators
from lcpm_py.errors import require_choice
from lcpm_py.estimation import verification
from lcpm_py.estimation.inequalities import Inequalities
from lcpm_py.estimation.labelled import Divergence
from lcpm_py.inference.coefficients import matrices
from lcpm_py.inference.coefficients.intervals import profile_curve
from lcpm_py.inference.estimates import IntervalOptions
from lcpm_py.inference.fit import Fit
from lcpm_py.inference.hypotheses import goodness_of_fit, terms
from lcpm_py.inference.hypotheses.goodness_of_fit import Calibration, GoodnessOfFit, calibration
from lcpm_py.inference.hypotheses.proportionality.testing import cut_slopes, proportionality_test
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.inference.prediction import predictions
from lcpm_py.inference.prediction.predictions import uniqueness_cautions
from lcpm_py.inference.resampling.bootstrap import simulate
from lcpm_py.inference.verification import compare_routes
from lcpm_py.maximum.boundary import Boundary
from lcpm_py.maximum.certificate import Certificate
from lcpm_py.maximum.certified import Status
from lcpm_py.presentation import description, summary
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.plots.kinds import plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_shared_parameters
@dataclass(frozen=True, eq=False, repr=False)
class Result(Fitted):
    """A certified fit. It holds its rows, and pickles only for the same version of lcpm_py."""

    _fit: Fit

    @cached_property
    def _analysis(self) -> SingleFit:  # type: ignore[override]
        return SingleFit(self._fit)

    def __repr__(self) -> str:
        fit = self._fit
        llf = f", llf {fit.llf:.4f}" if fit.settings.estimator.maximises_likelihood else ""
        return f"<{description.title(fit)}: {self.formula}; {self.status}{llf}>"

    @property
    def levels(self) -> list[Hashable]:
        """The levels of the response that have rows, as the columns of `predict()` list them."""
        return self._fit.levels

    @property
    def params(self) -> pd.Series:
        """Cuts, common slopes, per-cut slopes cut by cut, then scale terms or a random sd."""
        return self._fit.params

    @property
    def bse(self) -> pd.Series:
        """Standard errors from the covariance asked for; NaN where the information is singular."""
        self._warner.of_standard_errors()
        return self._fit.named(self._fit.standard_errors)

    @property
    def llf(self) -> float:
        """The log-likelihood, without the multinomial constant."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. It needs the likelihood of independent rows."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with `nobs` as the sample size."""
        return self._fit.bic

    @property
    def nobs(self) -> float:
        """The sum of the frequencies; under a survey design, the number of respondents."""
        return self._fit.nobs

    @property
    def df_design(self) -> float | None:
        """The degrees of freedom of a survey design."""
        return self._fit.cov_spec.df if self._fit.data.is_survey else None

    @property
    def status(self) -> Status:
        """Where the estimate lies: "interior", "boundary", "non-unique" or "infinite"."""
        return self._fit.status

    @property
    def boundary(self) -> Boundary:
        """The active constraints, their rows, and what they cost."""
        return self._fit.boundary

    @property
    def certificate(self) -> Certificate:
        """The proof that the estimate is the maximum, or solves the Poisson equations."""
        return self._fit.certificate

    @property
    def divergence(self) -> Divergence:
        """The parameters and rows behind the status "infinite"."""
        return self._fit.divergence

    @property
    def ranges(self) -> pd.DataFrame:
        """The lowest and highest maximising value of each parameter that is not unique."""
        return self._fit.ranges.copy()

    @property
    def parameter_space(self) -> Inequalities:
        """The linear inequalities that the estimates obey."""
        return Inequalities(self._fit)

    @property
    def estimator(self) -> str:
        """The name of the estimator that was used: "ml" or "poisson"."""
        return self._fit.settings.estimator.name

    @property
    def n_risks_above_one(self) -> int:
        """The number of rows with a fitted risk above 1, which modified Poisson allows."""
        return self._fit.n_risks_above_one

    def assumptions(self) -> Assumptions:
        """Check the log link, proportionality, pinned slopes and single rows.

        Real risks level off below 1, and a log-linear risk cannot. A few high-risk rows then hold
        every slope down, which gives a narrow interval round a biased ratio. So the slopes are
        compared with those of modified Poisson, which has no constraints; with the slopes without
        each high-risk row; and, if they are common to several cuts, with each cut's own.

        Under any other link, the one check is that common slopes hold at every cut.

        The checks run once for a fit, at its first interval or p-value unless `check=False`. One
        that cannot run says why, and raises nothing. The estimator is never changed for you.

        Returns
        -------
        Assumptions
            `.passed`, the `.findings` as sentences, and the evidence in `.link`,
            `.proportionality`, `.by_cut`, `.pinned`, `.rows` and `.skipped`.

        Examples
        --------
        >>> fit = lp.log_binomial("death ~ qsmk + age + sex", lp.datasets.nhefs(), check=False)
        >>> fit.assumptions().link.passed
        False
        """
        return self._analysis.assumptions

    def compare_estimators(
        self, exposure: str, *, values: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """One exposure's risk ratio by maximum likelihood, modified Poisson and a logistic model.

        All three have this fit's terms, rows, event and kind of covariance. Each is standardised
        over the rows fitted.

        Parameters
        ----------
        values : sequence, optional
            The values to compare with the first. By default they are all its levels, or for a
            continuous variable two that are one unit apart, near its mean. If it spans less than
            that, they are its quartiles.

        Returns
        -------
        DataFrame
            By `estimator`, a line for each value and cut: `ratio`, `lower`, `upper`, `pvalue`,
            `value`, `reference`, `cut` and `event`. `.attrs["note"]` says what a difference means.
        """
        compared = compare_estimators(self._fit, exposure, values, alpha)
        return self._warner.passing_inference(*compared)

    def deletions(self, *, n_jobs: int | None = None, progress: bool | None = None) -> pd.DataFrame:
        """The slopes without each row.

        Rows on the boundary, those of highest risk and those of most influence are refitted
        exactly, as are all of up to 100 rows. The others get one Newton step. A row goes with its
        whole weight.

        Returns
        -------
        DataFrame
            By row label, a column for each coefficient but the cuts; NaN where the other rows do
            not determine it. `.attrs["exact"]` lists the rows refitted.
        """
        return deletions(self._fit, n_jobs, progress)

    def verify(self, against: Params | None = None) -> Verification:
        """Find the maximum again by the barrier alone, by cvxpy and in closed form, and compare.

        Parameters
        ----------
        against : sequence, dict or Series, optional
            Another program's estimates, in the order of `params` or by name. They agree if they are
            ours to the digits given, or within a hundredth of a standard error. Otherwise they are
            invalid, if they give an impossible probability, or else short of the maximum.

        Returns
        -------
        Verification
            `.agrees`, each route's estimates in `.params`, and its verdict in `.routes`.

        Examples
        --------
        >>> fit = lp.ppm("size ~ carrier", lp.datasets.tonsils(), weights="count")
        >>> fit.verify(against=[-0.988, -0.227, -0.179]).agrees
        True
        """
        return Verification(self._fit, compare_routes(self._fit, against))

    def certify(self, params: Params) -> Certificate:
        """The certificate of any other point. It needs every digit; `verify` judges rounded ones.

        Parameters
        ----------
        params : sequence or dict
            A value for each parameter, by position or name.

        Returns
        -------
        Certificate
            Its `.holds` and `.verdict` say whether the point is the maximum.
        """
        return verification.certify(self._fit, params)

    def cross_check(self, params: Params | None = None) -> verification.CrossCheck:
        """Refit by cvxpy, from the definition of the model. It serves the log and logit links.

        Parameters
        ----------
        params : sequence or dict, optional
            The point to compare with cvxpy's; by default these estimates.

        Returns
        -------
        CrossCheck
            `.agrees`, `.llf_diff`, `.max_param_diff`, and cvxpy's `.params` and `.llf`.
        """
        return verification.cross_check(self._fit, params)

    def cov_params(
        self, kind: CovKind | None = None, *, names: Names | None = None
    ) -> pd.DataFrame:
        """The covariance of the estimates.

        Parameters
        ----------
        kind : {"observed", "expected", "robust", "face"}, optional
            By default the fit's own. "face" takes the active constraints as known.

        Returns
        -------
        DataFrame
            Parameters by parameters; NaN where the data give no variance.
        """
        table = matrices.covariance_table(self._fit, kind, names)
        self._warner.of_standard_errors()
        return table

    def corr_params(
        self, kind: CovKind | None = None, *, names: Names | None = None
    ) -> pd.DataFrame:
        """The correlation of the estimates.

        Parameters
        ----------
        kind : {"observed", "expected", "robust", "face"}, optional
            By default the fit's own. "face" takes the active constraints as known.

        Returns
        -------
        DataFrame
            Parameters by parameters.
        """
        table = matrices.correlation_table(self._fit, kind, names)
        self._warner.of_standard_errors()
        return table

    def information(self, kind: InformationKind = "observed") -> pd.DataFrame:
        """The information matrix.

        Parameters
        ----------
        kind : {"observed", "expected"}
            Minus the Hessian of the log-likelihood, or its expectation.

        Returns
        -------
        DataFrame
            Parameters by parameters.
        """
        return matrices.information_table(self._fit, kind)

    def influence(self) -> pd.DataFrame:
        """Each row's influence function times its weight: what it adds to `params`.

        Returns
        -------
        DataFrame
            Row labels by parameters.
        """
        table = matrices.influence_table(self._fit)
        self._warner.of_standard_errors()
        return table

    def table(
        self,
        alpha: float = 0.05,
        method: IntervalMethod = "auto",
        *,
        names: Names | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The coefficients with their intervals.

        Returns
        -------
        DataFrame
            By parameter: `estimate`, `se`, `lower`, `upper`, `pvalue`, the interval's `method`,
            and under a small-sample correction its `df`.
        """
        return self._coefficients(names, IntervalOptions(alpha, method, n_jobs, progress))

    def conf_int(
        self,
        alpha: float = 0.05,
        method: IntervalMethod = "auto",
        *,
        names: Names | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Returns
        -------
        DataFrame
            By parameter: the lower end in column 0, and the upper in column 1.
        """
        return self._limits(names, IntervalOptions(alpha, method, n_jobs, progress))

    def ratios(
        self,
        alpha: float = 0.05,
        method: IntervalMethod = "auto",
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The slopes as risk, odds or hazard ratios.

        Returns
        -------
        DataFrame
            By parameter: `ratio`, `lower`, `upper` and `pvalue`. `.attrs` names the `measure`, the
            `event` and the `method`.

        Examples
        --------
        >>> fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        >>> fit.ratios().loc["estrogen"].round(3).tolist()
        [0.676, 0.532, 0.86, 0.001]
        """
        return self._ratios(IntervalOptions(alpha, method, n_jobs, progress))

    def profile(self, name: str, *, alpha: float = 0.05, points: int = 41) -> pd.DataFrame:
        """The constrained profile likelihood of one parameter, in and around its interval.

        Parameters
        ----------
        name : str
            The parameter.
        points : int
            How many values to trace, besides the estimate and the interval's ends.

        Returns
        -------
        DataFrame
            The parameter's `value`, the `deviance` from the maximum, and `llf`.
        """
        return self._warner.passing_inference(profile_curve(self._fit, name, alpha, points))

    def summary(
        self,
        alpha: float = 0.05,
        method: IntervalMethod = "auto",
        *,
        n_jobs: int | None = None,
        detail: bool = False,
    ) -> Summary:
        """What was fitted, its ratios, anything that casts doubt on them, and what to do next."""
        text = summary.summary(self._analysis, IntervalOptions(alpha, method, n_jobs), detail)
        return self._warner.passing_inference(text)

    def predict(
        self,
        newdata: Data | None = None,
        kind: PredictionKind = "prob",
        *,
        offset: Column | None = None,
        clusters: PredictedClusters = "own",
    ) -> pd.DataFrame | pd.Series:
        """Predictions. Invalid probabilities are returned as they are, with a warning.

        Parameters
        ----------
        kind : {"prob", "cumulative", "class", "linear"}
            Each level's probability, each cut's, the likeliest level, or the linear predictors.
        offset : str or array, optional
            That of `newdata`, if it lacks the column that the fit used.

        Returns
        -------
        DataFrame or Series
            With the rows' index: a column for each level or cut, or a Series of classes.

        Examples
        --------
        >>> fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        >>> fit.predict({"race": [0], "estrogen": [1]}).round(3).iloc[0].to_dict()
        {'poor': 0.145, 'moderate': 0.288, 'well': 0.567}
        """
        predicted = predictions.predict(self._fit, newdata, kind, offset, clusters)
        return self._warner.passing(*predicted)

    def predict_interval(
        self,
        newdata: Data | None = None,
        kind: ProbabilityKind = "prob",
        *,
        alpha: float = 0.05,
        offset: Column | None = None,
        clusters: PredictedClusters = "own",
    ) -> pd.DataFrame:
        """Predicted probabilities, with delta-method intervals within [0, 1].

        Parameters
        ----------
        kind : {"prob", "cumulative"}
            Each level's probability, or each cut's.
        offset : str or array, optional
            That of `newdata`, if it lacks the column that the fit used.

        Returns
        -------
        DataFrame
            A line for each row and `level` or `cut`: `estimate`, `se`, `lower` and `upper`.
        """
        predicted = predictions.predict_interval(self._fit, newdata, kind, alpha, offset, clusters)
        return self._warner.passing_inference(*predicted)

    def random_effects(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each cluster's own intercept, for a model with a term such as (1 | site).

        The estimates are conditional modes, with the sign of the slopes, and are shrunk towards
        zero. Their standard errors take the model's parameters as known, so they serve to compare
        clusters with each other.

        Returns
        -------
        DataFrame
            By cluster: its `n` observations, and its `estimate`, `se`, `lower` and `upper` on the
            scale of the link.
        """
        return self._warner.passing_inference(predictions.random_effects(self._fit, alpha))

    def icc(self, *, alpha: float = 0.05) -> pd.Series:
        """The intraclass correlation of a model with a random intercept, on the latent scale.

        Under the logit link it is sd^2 / (sd^2 + pi^2 / 3). The correlation of the observed 0s and
        1s, which sample-size formulas use, is smaller.

        Returns
        -------
        Series
            The `estimate`, its profile limits `lower` and `upper`, and the `pvalue` of the
            likelihood-ratio test that it is zero.
        """
        return self._warner.passing_inference(estimate_tables.icc(self._analysis, alpha))

    def proportionality_test(
        self,
        method: ProportionalityMethod = "score",
        *,
        terms: Names | None = None,
        bootstrap: int = 0,
        seed: Seed | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HypothesisTest:
        """Test that slopes are the same at all cuts.

        The default is the score test of Singh and Fick, which needs large samples. The one that
        best holds its size is "lr", and under a sandwich "score". A test that may not hold it is
        marked `doubtful`.

        Parameters
        ----------
        method : {"score", "lr", "wald", "brant", "brant-directional"}
            The score, likelihood-ratio or Wald test, or Brant's tests on separate binary fits.
        terms : str or sequence of str, optional
            The terms to test; by default all that have common slopes.
        bootstrap : int
            Replicates for a simulated p-value, `.bootstrap_pvalue`.

        Returns
        -------
        HypothesisTest
            Its `.by_term` repeats the test for one term at a time.

        Examples
        --------
        >>> fit = lp.ppm("grade ~ race + estrogen", lp.datasets.endometrial(), weights="count")
        >>> fit.proportionality_test("lr")
        Likelihood-ratio test of proportionality: 1.6219 on 2 df, p = 0.4444
        """
        test = proportionality_test(self._fit, method, terms, bootstrap, seed, n_jobs, progress)
        return self._warner.passing(*test)

    def cut_slopes(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The slopes of the separate binary fits behind Brant's tests.

        Returns
        -------
        DataFrame
            A line for each `column` and `cut`: `estimate`, `se`, `conditional_se`, `lower`,
            `upper`, the `common` slope, `wald_lower` and `wald_upper`. The last two are the
            confidence limits. `lower` and `upper` use the variance given the other cuts' slopes:
            they show which cut departs from the rest, and are too narrow to be confidence limits.
        """
        return self._warner.passing(*cut_slopes(self._fit, alpha))

    def model_tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests against the intercept-only and location-only models.

        A random intercept stays in the intercept-only model, and has a line of its own. Its p-value
        is from a 50:50 mixture of chi-square on 0 and 1 degrees of freedom.

        Returns
        -------
        DataFrame
            By test: `statistic`, `df`, `pvalue` and `doubtful`.
        """
        return self._warner.passing_inference(terms.model_tests(self._fit))

    def term_tests(self, method: TermMethod = "lr") -> pd.DataFrame:
        """The test for dropping each term that is in no interaction.

        Parameters
        ----------
        method : {"lr", "wald"}
            The likelihood-ratio test, or the Wald test, which serves every covariance.

        Returns
        -------
        DataFrame
            By term: `statistic`, `df`, `pvalue` and `doubtful`. A test that cannot be made is NaN,
            and `.attrs["notes"]` says why.
        """
        require_choice("method", method, ("lr", "wald"))
        if method == "lr":
            return self._warner.passing_inference(*terms.likelihood_ratio_table(self._fit))
        return self._warner.passing_inference(*estimate_tables.wald_tests(self._analysis))

    def pseudo_r2(self) -> pd.Series:
        """Measures of the gain in likelihood over the intercept-only model.

        Returns
        -------
        Series
            `cox_snell`, `nagelkerke` and `mcfadden`.
        """
        return terms.pseudo_r2(self._fit)

    def cells(self) -> pd.DataFrame:
        """Observed and expected counts for each covariate pattern and level.

        Returns
        -------
        DataFrame
            The variables, `level`, `observed`, `expected`, `residual` and, where there is a
            likelihood, `pearson`; for an ordinal model the same again with the prefix
            `cumulative_`.
        """
        table = goodness_of_fit.cells(self._fit)
        return self._warner.passing(table, uniqueness_cautions(self._fit))

    def goodness_of_fit(self) -> GoodnessOfFit:
        """Pearson and deviance tests over the cells of `cells`.

        Returns
        -------
        GoodnessOfFit
            The tests `.pearson` and `.deviance`, and whether the cells are too `.sparse` for them.
        """
        tests = goodness_of_fit.goodness_of_fit(self._fit)
        return self._warner.passing(tests, uniqueness_cautions(self._fit))

    def calibration(self, groups: int = 10) -> Calibration:
        """The grouped test of fit (Hosmer and Lemeshow's), which suits continuous covariates.

        Parameters
        ----------
        groups : int
            How many groups to cut the people into, by their fitted mean level. Ties stay together,
            so there can be fewer.

        Returns
        -------
        Calibration
            The `.statistic`, `.df` and `.pvalue`, and the groups' counts in `.frame`.
        """
        return self._warner.passing(calibration(self._fit, groups), uniqueness_cautions(self._fit))

    def bootstrap(
        self,
        replicates: int = 1000,
        *,
        kind: BootstrapKind = "cases",
        seed: Seed | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit to resampled or simulated data.

        Parameters
        ----------
        replicates : int
            How many.
        kind : {"cases", "parametric"}
            Resample people (clusters or PSUs, if there are any), or draw outcomes from the fit.

        Returns
        -------
        Bootstrap
            The replicates' `.params` and `.status`, with `.bse` and `.conf_int()`.
        """
        resampled = bootstrap(self._fit, replicates, kind, seed, n_jobs, progress)
        self._warner.of_findings()
        return self._warner.passing(*resampled)

    def simulate(self, *, seed: Seed | None = None) -> pd.DataFrame:
        """A data set like the one fitted, with outcomes drawn from the model.

        Returns
        -------
        DataFrame
            The model's variables, and the response in the form that it was given.
        """
        return simulate(self._fit, seed)

    def plot(
        self,
        kind: PlotKind = "forest",
        name: str | None = None,
        *,
        at: Mapping[str, Hashable] | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        method: IntervalMethod = "auto",
        labels: Mapping[str, str] | None = None,
        levels: LevelLabels | None = None,
        prevalence: bool = False,
    ) -> "Figure":
        """Draw the fit. It needs matplotlib.

        Parameters
        ----------
        kind : str
            "forest" for the ratios, "curve" for `dose_response`, "cuts" for `cut_slopes`,
            "probabilities" for predictions along a variable, "boundary" for observed and fitted
            risks beneath the ceiling at 1, "likelihood" for its contours in the parameter space,
            "profile", "estimators" for `compare_estimators`, "deletions", "calibration" for
            observed against fitted risks, or "random_effects".
        name : str, optional
            The variable for "curve", "probabilities", "boundary" and "estimators", or the parameter
            for "likelihood", "profile" and "deletions". By default it is the first that suits, and
            for "boundary" the one that explains the most.
        at : dict, optional
            For "probabilities", values of the other variables; by default typical ones.
        reference : float, optional
            For "curve", the value at which the ratio is 1; by default a round one near the median.
        """
        words = labels_of([self], labels, levels, prevalence)
        options = IntervalOptions(alpha, method)
        drawn = plot(self._analysis, kind, name, at, options, words, reference)
        return self._warner.passing_inference(*drawn)
