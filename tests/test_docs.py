"""The manual's examples run, and print what they show."""

import doctest
import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from lcpm_py.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def with_blocks(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


def assert_transcript(text, names):
    # The pages show blank lines of output as they are, where doctest wants a marker.
    text = re.sub(r"\n\n(?!>>>|$)", "\n<BLANKLINE>\n", text[text.index(">>>") :])
    test, report = doctest.DocTestParser().get_doctest(text, names, "example", None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    with (
        warnings.catch_warnings(),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        outcome = runner.run(test, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def command_output(line):
    outcome = CliRunner().invoke(app, shlex.split(line)[1:])
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    return outcome.stdout


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", with_blocks("pycon"))
def test_python_examples(page):
    assert_transcript("\n".join(blocks(page, "pycon")), {})


@pytest.mark.parametrize("page", with_blocks("console"))
def test_commands(page):
    for block in blocks(page, "console"):
        for example in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, shown = example.split("\n", 1)
            assert command_output(command) == shown


def test_the_command_that_writes_a_report():
    [commands] = blocks(ROOT / "README.md", "text")
    _, printed = map(command_output, commands.replace("\\\n", "").splitlines())
    assert re.search(r"High blood pressure +123/393 .* 35 +42\s", printed)
    assert Path("results.docx").stat().st_size


def test_the_tutorials_commands():
    [block] = blocks(ROOT / "docs" / "tutorial.md", "sh")
    example, setting, *commands = block.replace("\\\n", "").splitlines()
    for line in (example, *commands):
        words = shlex.split(line.replace('"$grades"', setting.partition("=")[2]))
        assert CliRunner().invoke(app, words[1:]).exit_code == 0
    assert len([*Path().glob("*.docx"), *Path().glob("*.png")]) == 4


def test_the_readme_commands():
    main_job, tests = blocks(ROOT / "README.md", "sh")
    assert "Risk ratios" in [command_output(line) for line in main_job.split("&&")[2:]][-1]
    assert tests in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file in re.findall(r"\]\(([\w/.]+\.(?:py|png))\)", page.read_text(encoding="utf-8")):
        assert (page.parent / file).exists()
    for target, anchor in re.findall(
        r"\]\(([\w/.]+\.md)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
    ):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.M)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]
