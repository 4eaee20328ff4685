"""Runs the manual: each page's blocks in order, in an empty folder. Also holds it to the code."""

import dataclasses
import doctest
import inspect
import os
import re
import runpy
import subprocess
import sys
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


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_the_commands_and_code_of_a_page_run(page, tmp_path):
    steps = [
        code
        if language == "python"
        else f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)"
        for language, code in runnable(page)
    ]
    for folder in ("tests", "plugins"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    (tmp_path / "page.py").write_text("\n".join(steps))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ran = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr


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


def test_the_readmes_python_is_what_the_tutorial_runs():
    blocks = [code for _, language, code in BLOCK.findall(PAGES[0].read_text()) if language == "python"]
    ran = "".join(code for _, code in runnable(ROOT / "docs" / "tutorial-classifier.md"))
    assert blocks and all(code in ran for code in blocks)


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


@pytest.mark.parametrize(
    ("module", "page"),
    [
        ("harness.plugin", "plugins.md"),
        ("harness_plugins.inference", "plugins.md"),
    ],
)
def test_the_names_of_the_other_public_modules_are_described(module, page):
    assert set(import_module(module).__all__) - code_words(page) == set()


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


def test_the_tool_call_example_runs_one_call_and_defers_the_other(cli):
    cli("domain=bfcl", "tau=0.9", "out=results")
    command = [sys.executable, ROOT / "examples" / "gate_tool_calls.py", "results/certificate.json"]
    first, second = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert first.startswith("run") and second.endswith("below_threshold")
