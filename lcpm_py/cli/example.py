"""The command `lcpm example`, which saves the bundled data sets as files."""

from importlib.resources import files
from pathlib import Path

from lcpm_py import datasets
from lcpm_py.cli.checks import require_known
from lcpm_py.cli.running import exit_on_error, write_stdout
from lcpm_py.errors import InputError
from lcpm_py.presentation.saving import write_all

# Each data set with a first command to try on it.
_EXAMPLES = {
    "endometrial": 'fit {} "grade ~ race + estrogen" --weights count --order poor,moderate,well',
    "nhefs": 'effect {} "death ~ qsmk + sex + age + smokeyrs"',
    "respiratory": 'effect {} "good ~ treatment + baseline" --randomized --reference placebo '
    "--cluster patient",
    "streptomycin": 'effect {} "outcome ~ arm" --randomized --event death',
    "tonsils": 'fit {} "size ~ carrier" --weights count '
    '--order "not enlarged,enlarged,greatly enlarged"',
}


def run(name: str | None) -> None:
    """Save one data set, or list them all."""
    with exit_on_error():
        if name is None:
            write_stdout("".join(f"{one:<14}{_about(one)}\n" for one in _EXAMPLES))
        else:
            write_stdout(_saved(name.removesuffix(".csv")))


def _saved(name: str) -> str:
    require_known("The example", [name], _EXAMPLES)
    target = Path(f"{name}.csv")
    content = files(datasets).joinpath(target.name).read_bytes()
    if target.exists() and not (target.is_file() and target.read_bytes() == content):
        raise InputError(f"This folder has another {target}. Move it, or use another folder.")
    write_all({target.name: content})
    return f"Saved {target}. {_about(name)}\nTry: lcpm {_EXAMPLES[name].format(target)}\n"


def _about(name: str) -> str:
    """The first line of the data set's docstring."""
    return (getattr(datasets, name).__doc__ or "").partition("\n")[0]
