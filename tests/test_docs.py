"""Runs the manual: each page's blocks in order, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(bash|python)\n(.*?)^```", re.M | re.S)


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


def test_the_readme_shows_the_real_output_and_lists_every_page(cli):
    readme = PAGES[0].read_text()
    printed = cli("domain=bfcl", "tau=0.9").out.splitlines()
    shown = re.search(r"```text\n(.*?)```", readme, re.S)[1].splitlines()
    assert len(shown) > 5 and set(shown) <= set(printed)
    assert all(f"docs/{page.name}" in readme for page in PAGES[1:])


def test_the_tool_call_example_runs_one_call_and_defers_the_other(cli):
    cli("domain=bfcl", "tau=0.9", "out=results")
    command = [sys.executable, ROOT / "examples" / "gate_tool_calls.py", "results/certificate.json"]
    first, second = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert first.startswith("run") and second.endswith("below_threshold")
