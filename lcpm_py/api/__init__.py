"""The public names, which the package imports when the first of them is used."""

import lcpm_py.datasets as datasets
from lcpm_py.api.bootstrap import Bootstrap
from lcpm_py.api.effect import Effect
from lcpm_py.api.exposure import exposure_effect
from lcpm_py.api.followups import (
    dose_response,
    evalues,
    interaction,
    subgroup_table,
    subgroups,
    win_odds,
)
from lcpm_py.api.models import (
    clm,
    closed_form,
    compare,
    lcpm,
    log_binomial,
    multinomial,
    nonlinear,
    ppm,
)
from lcpm_py.api.pooled import Pooled, pool, split_imputations
from lcpm_py.api.publication import baseline_table, report, table
from lcpm_py.api.result import Result
from lcpm_py.api.verification import Verification
from lcpm_py.design.survey import SurveyDesign
from lcpm_py.diagnostics.assumptions import Assumptions
from lcpm_py.diagnostics.link import LinkCheck
from lcpm_py.errors import (
    ConvergenceError,
    InputError,
    LcpmError,
    LcpmWarning,
    LimitError,
    NotAvailableError,
)
from lcpm_py.estimation.inequalities import Inequalities
from lcpm_py.estimation.labelled import Divergence
from lcpm_py.estimation.verification import CrossCheck
from lcpm_py.files import read_table
from lcpm_py.inference.hypotheses.goodness_of_fit import Calibration, GoodnessOfFit
from lcpm_py.inference.hypotheses.record import HypothesisTest
from lcpm_py.maximum.boundary import Boundary
from lcpm_py.maximum.certificate import Certificate
from lcpm_py.maximum.certified import Status
from lcpm_py.presentation.document import Summary
from lcpm_py.presentation.report.study import Report
from lcpm_py.presentation.tables.table import Table
from lcpm_py.solver.closed_form import ClosedForm

__all__ = [
    "Assumptions",
    "Bootstrap",
    "Boundary",
    "Calibration",
    "Certificate",
    "ClosedForm",
    "ConvergenceError",
    "CrossCheck",
    "Divergence",
    "Effect",
    "GoodnessOfFit",
    "HypothesisTest",
    "Inequalities",
    "InputError",
    "LcpmError",
    "LcpmWarning",
    "LimitError",
    "LinkCheck",
    "NotAvailableError",
    "Pooled",
    "Report",
    "Result",
    "Status",
    "Summary",
    "SurveyDesign",
    "Table",
    "Verification",
    "baseline_table",
    "clm",
    "closed_form",
    "compare",
    "datasets",
    "dose_response",
    "evalues",
    "exposure_effect",
    "interaction",
    "lcpm",
    "log_binomial",
    "multinomial",
    "nonlinear",
    "pool",
    "ppm",
    "read_table",
    "report",
    "split_imputations",
    "subgroup_table",
    "subgroups",
    "table",
    "win_odds",
]
