"""The command among consoles, shells and signals."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from lcpm_py import cli
from lcpm_py.cli import app

posix = pytest.mark.skipif(os.name != "posix", reason="needs /dev and signals")


def command(*arguments, stdout=subprocess.PIPE, **environment):
    line = [sys.executable, "-m", "lcpm_py", *map(str, arguments)]
    return subprocess.run(line, env=os.environ | environment, stdout=stdout, stderr=subprocess.PIPE)


@pytest.mark.parametrize("arguments", ["--help", "--version", "fit --help"])
def test_help_loads_no_numerical_library_and_shows_no_type_for_a_flag(arguments):
    done = command(*arguments.split(), PYTHONPROFILEIMPORTTIME="1")
    assert done.returncode == 0 and b"typer" in done.stderr
    assert not re.findall(rb"\| +(pandas|scipy|numpy)\b", done.stderr)
    assert not re.findall(rb"<bool|BOOL", done.stdout)


@posix
def test_dev_stdout_is_appended_to_in_utf8_and_a_tilde_is_home(save, cohort, tmp_path):
    file = save(cohort.assign(y=np.where(cohort["y"] > 2, "≥ sévère", "léger")))
    log = tmp_path / "log"
    log.write_text("earlier\n")
    flags = "--order", "léger,≥ sévère", "--csv", "/dev/stdout", "--table=~/table.md"
    with log.open("ab") as stdout:
        environment = {"PYTHONIOENCODING": "cp1252", "HOME": str(tmp_path)}
        assert command("fit", file, "y ~ x", *flags, stdout=stdout, **environment).returncode == 0
    assert log.read_text("utf-8").startswith("earlier\nparameter,")
    assert "léger|≥ sévère" in log.read_text("utf-8")
    assert "léger" in (tmp_path / "table.md").read_text("utf-8")


@posix
@pytest.mark.parametrize("library", ["typer", "pandas"])
def test_ctrl_c_while_a_library_loads(save, cohort, tmp_path, library):
    """Compiled libraries turn the interrupt into an error of their own."""
    code = "import signal\ntry: signal.raise_signal(2)\nfinally: raise ImportError\n"
    (tmp_path / f"{library}.py").write_text(code)
    start = "import signal; signal.signal(2, signal.default_int_handler); import lcpm_py.__main__"
    line = [sys.executable, "-c", start, "fit", save(cohort), "y ~ x"]
    done = subprocess.run(line, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


def test_windows_does_not_expand_a_formula(monkeypatch):
    asked = {}
    monkeypatch.setattr(app, "app", lambda **options: asked.update(options))
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    cli.main()
    assert asked["windows_expand_args"] is False


@pytest.mark.skipif(os.name != "posix", reason="closes the descriptors of a child")
def test_closed_streams_do_not_stop_the_files(save, cohort, tmp_path):
    command = [sys.executable, "-m", "lcpm_py", "effect", save(cohort), "y ~ z"]
    done = subprocess.run(
        [*command, "--csv", tmp_path / "e.csv"], preexec_fn=lambda: os.closerange(0, 3)
    )
    assert done.returncode == 0 and (tmp_path / "e.csv").exists()
