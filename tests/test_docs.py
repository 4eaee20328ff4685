"""Runs the manual: each page's blocks in order, in an empty folder. Also holds it to the code."""

import dataclasses
import doctest
import inspect
import re
import runpy
import shutil
import subprocess
import sys
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.certificate._schema import schema
from harness.tasks._config import TASKS, Config

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(bash|python)\n(.*?)^```", re.M | re.S)
WITH_EXAMPLES = [
    ".".join([package, *file.relative_to(ROOT / folder).with_suffix("").parts])
    for folder, package in (("harness", "harness"), ("plugins", "harness_plugins"))
    for file in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in file.read_text()
]


def code_words(page):
    """The words that a page sets as code in its prose and tables."""
    prose = re.sub(r"^```.*?^```", "", (ROOT / "docs" / page).read_text(), flags=re.M | re.S)
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", prose))))


def runnable(page):
    return [(language, code) for skipped, language, code in BLOCK.findall(page.read_text()) if not skipped]


def commands(script):
    """The words of each command, as bash itself unquotes and expands them."""
    echo = "python() { printf '%s\\0' \"$@\"; printf '\\n'; }\n"
    printed = subprocess.run(
        ["bash", "-ec", echo + script], capture_output=True, text=True, check=True
    ).stdout
    return [line.split("\0") for line in printed.split("\0\n")[:-1]]


@pytest.fixture(scope="session")
def practice_files(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("practice")):
        runpy.run_path(ROOT / "examples" / "tickets.py", run_name="__main__")
    return folder


@pytest.mark.filterwarnings("ignore::harness.HarnessWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_the_commands_and_code_of_a_page_run(page, tmp_path, cli, monkeypatch, practice_files):
    # Starting Python and drawing would take most of the time, and have tests of their own.
    monkeypatch.setattr("harness.report._plots._draw", lambda panels: b"")
    monkeypatch.syspath_prepend(tmp_path)
    for folder in ("tests", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    if "#practice-files)" in page.read_text():
        shutil.copytree(practice_files, tmp_path, dirs_exist_ok=True)

    def shell(script):
        for words in commands(script):
            if words[:2] == ["-m", "harness"]:
                ran = cli(*words[2:])
                assert ran.status == 0, ran.err
            else:
                runpy.run_path(*words, run_name="__main__")

    steps = [code if language == "python" else f"shell({code!r})" for language, code in runnable(page)]
    Path("page.py").write_text("\n".join(steps))
    runpy.run_path("page.py", {"shell": shell})
    sys.modules.pop("gate", None)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_shows_all_that_its_first_command_prints(tmp_path):
    script = runpy.run_path(ROOT / "docs" / "make_readme.py")
    shown = script["SAMPLE"].search(PAGES[0].read_text())[0]
    assert shown == script["printed"](tmp_path), "Run python docs/make_readme.py"


def test_the_index_lists_every_page_and_the_readme_has_its_picture():
    readme, index = PAGES[0].read_text(), (ROOT / "docs" / "index.md").read_text()
    assert [page.name for page in PAGES[1:] if f"({page.name})" not in index] == ["index.md"]
    assert (ROOT / re.search(r'<img src="(.*?)"', readme)[1]).stat().st_size < 100_000


def test_the_readmes_figures_are_the_benchmarks():
    quoted = set(re.findall(r"0\.\d{3}", PAGES[0].read_text().partition("## Figures")[2]))
    summary = (ROOT / "docs" / "benchmarks.md").read_text().partition("\n## ")[0]
    assert quoted and quoted <= set(re.findall(r"0\.\d{3}", summary))


@pytest.mark.parametrize("name", sorted(set(harness.__all__) - {"__version__"}))
def test_each_public_name_and_member_has_a_docstring_for_the_reference(name):
    thing = getattr(harness, name)
    members = (
        dict(inspect.getmembers(thing)) if inspect.isclass(thing) and not issubclass(thing, Exception) else {}
    )
    fields = {each.name for each in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    bare = [key for key, member in members.items() if key not in fields and not inspect.getdoc(member)]
    unnamed = fields - set(re.findall(r"\w+", thing.__doc__))
    assert [key for key in (*bare, *unnamed) if key[0] != "_"] == []


@pytest.mark.parametrize("name", ["harness.plugin", "harness_plugins.inference"])
def test_each_name_for_plugins_is_in_the_guide_and_has_a_docstring(name):
    module = import_module(name)
    assert set(module.__all__) - code_words("plugins.md") == set()
    assert [each for each in module.__all__ if not getattr(module, each).__doc__] == []


def test_every_task_and_key_is_described():
    assert {*TASKS, *(key.name for key in dataclasses.fields(Config))} - code_words(
        "configuration.md"
    ) == set()


def test_every_field_of_a_certificate_is_described():
    def fields(rule):
        inner = [*rule.get("properties", {}).values(), *([rule["items"]] if "items" in rule else [])]
        return set(rule.get("properties", ())).union(*map(fields, inner))

    assert fields(schema()) - code_words("formats.md") == set()


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(module):
    failed, tried = doctest.testmod(import_module(module), extraglobs={"np": np, "pd": pd})
    assert tried and not failed


def test_the_notebook_is_stored_without_outputs_and_ends_on_an_alarm(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    notebook = nbformat.read(ROOT / "examples" / "digits.ipynb", as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.append(nbformat.v4.new_code_cell("assert monitor.alarms[0].position > len(before)"))
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert "Alarm at row" in notebook.cells[-2].outputs[-1].data["text/html"]


def test_the_tool_call_example_runs_one_call_and_defers_the_other(cli, capsys, monkeypatch):
    cli("domain=bfcl", "tau=0.9", "out=results")
    monkeypatch.setattr(sys, "argv", ["gate_tool_calls.py", "results/certificate.json"])
    runpy.run_path(str(ROOT / "examples" / "gate_tool_calls.py"), run_name="__main__")
    first, second = capsys.readouterr().out.splitlines()
    assert first.startswith("run") and second.endswith("below_threshold")
