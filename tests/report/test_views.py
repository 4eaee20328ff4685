import io
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import pandas as pd
import pytest

from harness._notes import Note, Severity
from harness.report._page import Section
from harness.report._plots import Line, Panel, Picture
from harness.report._screen import Said, Screen
from harness.report._text import Table
from harness.report._views import View, about, notebook, page, remarks, show
from harness.tasks._exit import Exit
from harness.tasks._present import present

HOSTILE = "<img src=x onerror=alert(1)>"
TABLE = Table(["unit", "rows"], [[f"{HOSTILE} {index}", index] for index in range(50)])
VIEW = View(
    "Title", f"It holds for {HOSTILE}.", ["Ship it."], brief=TABLE, sections=[Section("Units", [TABLE])]
)


def test_a_task_writes_a_views_files_and_prints_its_conclusion_first(tmp_path):
    picture = Picture("curve.png", [Panel("", "x", "y", [Line("a", [1, 2], [3, 4])])], "A curve.")
    view = replace(
        VIEW,
        sections=[Section("Curve", [picture])],
        screen=["A note.", Said("A warning.", "red")],
        files={"units.csv": pd.DataFrame({"a": [1]}), "own.txt": lambda path: path.write_text("own")},
        result={"answer": 1},
        failure="It fell short.",
    )
    text = io.StringIO()
    outcome = present(SimpleNamespace(out=tmp_path, foremost=[]), view)
    show(outcome.view, Screen(text))
    assert {path.name for path in tmp_path.iterdir()} == {"curve.png", "own.txt", "report.html", "units.csv"}
    assert text.getvalue().splitlines() == [view.lead, "A note.", "A warning.", "Next: Ship it."]
    assert (outcome.result, outcome.status, outcome.failure) == ({"answer": 1}, Exit.FAILED, "It fell short.")


def test_a_page_opens_with_its_conclusion_and_names_its_data_model_and_date():
    html = page(replace(VIEW, mood="alarm", about=about({"path": "preds.csv", "model": "tiny"}, 1200)))
    parts = ['class="lead alarm"', "Ship it.", "preds.csv, 1,200 rows", "tiny", str(date.today()), "<table"]
    places = [html.index(part) for part in parts]
    assert places == sorted(places)
    assert HOSTILE not in html


def test_the_notebook_form_is_short_escaped_and_styles_only_itself():
    html = notebook(VIEW)
    assert html.count("<tr>") == 21
    assert "30 more lines" in html
    assert not any(text in html for text in (HOSTILE, "<style", "<script", "<html", "class="))


def test_a_terminal_thins_long_notes_but_keeps_counts_and_fixes_and_a_log_keeps_all():
    pressing = ["12 rows count as failures.", "No group column was found. Set domain.group=tool."]
    notes = [
        "The model is tiny. It is old.",
        Note("history", "Some history. " * 40, severity=Severity.DETAIL),
        *pressing,
    ]
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    log = io.StringIO()
    for file in (terminal, log):
        show(replace(VIEW, screen=remarks(notes)), Screen(file))
    assert log.getvalue().splitlines()[1:-1] == notes
    assert all(
        text in terminal.getvalue() for text in ("The model is tiny.", *pressing, "report.html has more")
    )
    assert "history" not in terminal.getvalue()


@pytest.mark.parametrize(
    ("change", "colour"),
    [
        ({}, "good"),
        ({"warnings": [Note("any", "Look.", severity=Severity.WARNING)]}, "caution"),
        ({"warnings": [Note("any", "Look.", severity=Severity.FOREMOST)]}, "caution"),
        ({"warnings": ["Look.", Note("any", "In other words.", severity=Severity.VOID)]}, "alarm"),
        ({"failure": "Too little is served."}, "alarm"),
    ],
)
def test_the_banner_takes_the_colour_of_the_worst_note(change, colour):
    html = page(View("Title", "Lead.", mood="good", **change))
    assert f'<p class="lead {colour}">Lead.' in html
    assert all(text in html for text in (*change.get("warnings", ()), change.get("failure", "")))
