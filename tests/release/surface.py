"""What a program can depend on: names, signatures, labels, columns, flags and JSON keys.

`python -m tests.release.surface > tests/release/VERSION.json` records a release.
"""

import inspect
import json
import sys
import tempfile
import warnings
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from typer.testing import CliRunner

import lcpm_py as lp
from lcpm_py.cli.app import app
from tests import support


def public_names(value):
    own = [field.name for field in fields(value)] if is_dataclass(value) else []
    inherited = dir(str) if isinstance(value, str) else dir(()) if isinstance(value, tuple) else []
    return sorted({n for n in (*dir(value), *own) if n[0] != "_" and n not in inherited})


def signature(function):
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def fits():
    data = support.cohort(200, top=0.97).assign(unit=np.arange(200) % 20)
    formula = "y ~ x + z + g"
    return {
        "ppm": lp.ppm(formula, data),
        "partial": lp.ppm(formula, data, nonparallel="~ z", reverse=True),
        "lcpm": lp.lcpm("y ~ x * C(z)", data),
        "log_binomial": lp.log_binomial("y ~ np.exp(x) + g", data, event=4),
        "clm": lp.clm(formula, data, scale="~ z"),
        "multinomial": lp.multinomial(formula, data),
        "survey": lp.clm(formula, data, design=lp.SurveyDesign(psu="unit")),
    }


def records(fit):
    """The objects that a fit hands out."""
    return {
        "Result": fit,
        "boundary": fit.boundary,
        "certificate": fit.certificate,
        "divergence": fit.divergence,
        "parameter_space": fit.parameter_space,
        "test": fit.proportionality_test("lr"),
        "goodness_of_fit": fit.goodness_of_fit(),
        "bootstrap": fit.bootstrap(3, seed=1),
        "cross_check": fit.cross_check(),
        "Verification": fit.verify(fit.params),
        "summary": fit.summary(),
        "closed_form": lp.closed_form("size ~ carrier", lp.datasets.tonsils(), weights="count"),
        "SurveyDesign": lp.SurveyDesign(),
    }


def frames(fit):
    return {
        "table": fit.table(),
        "conf_int": fit.conf_int(),
        "ratios": fit.ratios(),
        "ranges": fit.ranges,
        "profile": fit.profile("z", points=3),
        "verify.params": fit.verify(fit.params).params,
        "verify.routes": fit.verify().routes,
        "boundary.active": fit.boundary.active,
        "boundary.near": fit.boundary.near,
        "parameter_space.describe": fit.parameter_space.describe(),
        "cov_params": fit.cov_params(),
        "information": fit.information(),
        "influence": fit.influence(),
        **{f"predict {k}": fit.predict(kind=k) for k in ("prob", "cumulative", "linear")},
        **{f"predict_interval {k}": fit.predict_interval(kind=k) for k in ("prob", "cumulative")},
        "by_term": fit.proportionality_test("lr").by_term,
        "cut_slopes": fit.cut_slopes(),
        "model_tests": fit.model_tests(),
        "term_tests": fit.term_tests(),
        "pseudo_r2": fit.pseudo_r2().to_frame().T,
        "cells": fit.cells(),
        "standardize": fit.standardize("z"),
        "contrast": fit.contrast({"z": 1}, {"z": 0}),
        "marginal_effects": fit.marginal_effects(),
        "bootstrap.conf_int": fit.bootstrap(3, seed=1).conf_int(),
        "simulate": fit.simulate(seed=1),
        "tonsils": lp.datasets.tonsils(),
        "endometrial": lp.datasets.endometrial(),
    }


def studies():
    """Effects, pooled fits and tables, as the records handed out and the frames that they give."""
    data = support.cohort(200, top=0.97)
    sets = [data, data.assign(x=np.roll(data["x"], 1))]
    fits = [lp.ppm("y ~ z + x + g", one, estimator="poisson") for one in sets]
    effects = [lp.exposure_effect("y ~ z + x + g", one) for one in sets]
    fit, pooled, effect = fits[0], lp.pool(fits), effects[0]
    binary = lp.log_binomial("y ~ z + x + g", data, event=1, estimator="poisson")
    mixed = lp.clm("y ~ z + (1 | unit)", data.assign(unit=np.arange(200) % 20))
    handed_out = {
        "Pooled": pooled,
        "Effect": effect,
        "Table": lp.table(fit),
        "assumptions": fit.assumptions(),
    }
    tables = {
        "pooled.table": pooled.table(),
        "pooled.standardize": pooled.standardize("z"),
        "pooled.contrast": pooled.contrast({"z": 1}, {"z": 0}),
        "pooled.marginal_effects": pooled.marginal_effects(),
        "pooled.term_tests": pooled.term_tests(),
        "effect.rows": effect.rows,
        "effect.missing": effect.missing,
        "table.estimates": lp.table(fit).estimates,
        "table of effects.estimates": lp.table(effect).estimates,
        "subgroups": lp.subgroups(binary, "z", by="g"),
        "interaction": lp.interaction(binary, "z", "x", values={"x": (0, 1)}),
        "dose_response": lp.dose_response(binary, "x"),
        "evalues": lp.evalues(binary),
        "win_odds": lp.win_odds(fit, "z"),
        "compare_estimators": binary.compare_estimators("z"),
        "deletions": binary.deletions(),
        "random_effects": mixed.random_effects(),
    }
    kinds = {"effect": effect, "fit.effect": fit.effect("z"), "pooled effect": lp.pool(effects)}
    for kind, one in kinds.items():
        tables |= {f"{kind}.{n}": getattr(one, n) for n in ("frame", "common", "balance", "sizes")}
        tables |= {f"{kind}.evalues": one.evalues(), f"{kind}.win_odds": one.win_odds()}
    return handed_out, tables


def study_commands():
    """The JSON keys of the commands for an effect, for further analyses and for imputations."""
    with tempfile.TemporaryDirectory() as folder:
        data, stacked = (str(Path(folder) / name) for name in ("d.csv", "stacked.csv"))
        (one := support.cohort(200, top=0.97)).to_csv(data, index=False)
        sets = [one.assign(m=k, x=np.roll(one["x"], k)) for k in (1, 2)]
        pd.concat(sets).to_csv(stacked, index=False)
        further = "--effect z --by g --win-odds --evalues --dose-response x --compare-estimators"
        commands = {
            "effect": ["effect", data],
            "verify": ["verify", data],
            "pooled effect": ["effect", stacked, "--imputation", "m"],
            "further analyses": ["fit", data, "--estimator", "poisson", *further.split()],
            "pooled fit": ["fit", stacked, "--imputation", "m", "--estimator", "poisson"],
        }
        outcomes = {
            name: CliRunner().invoke(app, [*words, "y ~ z + x", "--json"], catch_exceptions=False)
            for name, words in commands.items()
        }
    return {f"json of {n}": sorted(key_paths(json.loads(o.stdout))) for n, o in outcomes.items()}


def key_paths(value, above=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{above}[]")}
    if not isinstance(value, dict):
        return set()
    below = (key_paths(item, f"{above}/{key}") for key, item in value.items())
    return {f"{above}/{key}" for key in value}.union(*below)


def command_outputs():
    with tempfile.TemporaryDirectory() as folder:
        data, new, table = (str(Path(folder) / name) for name in ("d.csv", "new.csv", "t.csv"))
        support.cohort(200, top=0.97).to_csv(data, index=False)
        support.cohort(2).to_csv(new, index=False)
        analyses = [
            "--json",
            "--test",
            "score",
            "--standardize",
            "z",
            "--bootstrap",
            "3",
            "--cross-check",
        ]
        arguments = ["fit", data, "y ~ x + z", *analyses, "--predict", new, "--csv", table]
        printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
        return sorted(key_paths(json.loads(printed))), pd.read_csv(table).columns.tolist()


def surface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lp.LcpmWarning)
        fitted = fits()
        handed_out, tables = records(fitted["ppm"]), frames(fitted["ppm"])
        json_keys, csv_columns = command_outputs()
        (more_records, more_tables), more_keys = studies(), study_commands()
    handed_out, tables = handed_out | more_records, tables | more_tables
    callables = {n: f for n in lp.__all__ if inspect.isfunction(f := getattr(lp, n))}
    callables["SurveyDesign"] = lp.SurveyDesign
    for owner, record in handed_out.items():
        for name in public_names(record):
            if inspect.isfunction(method := getattr(type(record), name, None)):
                callables[f"{owner}.{name}"] = method
    flags = {
        name: sorted(flag for option in command.params for flag in option.opts)
        for name, command in typer.main.get_command(app).commands.items()
    }
    return {
        "names": {
            "lcpm_py": sorted(lp.__all__),
            "Status": [status.value for status in lp.Status],
            **{f"{name}.attrs": sorted(t.attrs) for name, t in tables.items() if t.attrs},
            "flags": flags["fit"],
            "flags of effect": flags["effect"],
            "flags of verify": flags["verify"],
            "json": json_keys,
            **more_keys,
            **{owner: public_names(record) for owner, record in handed_out.items()},
        },
        "signatures": {name: signature(function) for name, function in callables.items()},
        "parameters": {name: fit.params.index.tolist() for name, fit in fitted.items()},
        "columns": {
            "--csv": csv_columns,
            **{name: [str(column) for column in frame] for name, frame in tables.items()},
        },
    }


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in surface().items()
    ]
    sys.stdout.write("{" + ",\n".join(parts) + "}\n")
