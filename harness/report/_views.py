"""One view a result: all that people and programs are shown of it, made in one place.

A `Result` class names its view, as in `_view = "size"`. The module `harness.report._size_view` then has a
function `view(result) -> View`, which is imported only when it is needed. A view is plain data, and making
one writes nothing and draws nothing. It is then used in one of three ways:

- `Result.report(path)` writes `page(view)`: one HTML file, with its pictures inside it.
- A notebook shows `notebook(view)`: the conclusion and one short table.
- A task ends in `harness.tasks._present.present(job, view)`, which writes the page, `files` and each
  picture under `job.out`, and returns the job's `Outcome`. The view is printed once the files are in place.

What only a task knows goes in as further arguments of `view`, or through `dataclasses.replace`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from harness._files import atomic_path, write_text
from harness._keys import Key
from harness._notes import Note, Severity, as_notes, worst
from harness.gate._fit import domain_model, provenance_names
from harness.report._commands import after
from harness.report._page import Section, render
from harness.report._plots import Picture
from harness.report._screen import Said, Screen
from harness.report._text import Table, listing
from harness.sheets._csv import write_csv

Mood = Literal["good", "neutral", "caution", "alarm"]
_STYLES = {"good": "bold", "neutral": "bold", "caution": "bold", "alarm": "bold red"}
_NOTEBOOK_ROWS = 20
# Notes that add up to more characters than this are thinned in a terminal.
_NOTES_IN_FULL = 400
_SETTLE_FIRST = (
    "Do not act on this result, or buy more labels for it, until you have settled the warning above."
)
SECOND_TRIES = (
    "Each certificate made from the same labels spends delta again, so the best of them does not carry the "
    "guarantee. Choose on these labels and certify on fresh ones, or divide delta by the number of tries."
)


@dataclass(frozen=True, eq=False)
class View:
    """A result, ready to be shown. Every text in it is escaped on its way out.

    Attributes:
        lead: The conclusion, in a sentence or two. It opens the page, the screen and the notebook's form.
        advice: What to do next, a step an entry. It follows the lead on the page and in a notebook, and closes
            the screen.
        mood: What the result itself is like. The lead's `colour` is this, unless a warning or a failure is worse.
        about: The facts under the lead, from `about(provenance)`. The page adds the date.
        warnings: Notes to look at before trusting the result. They follow the lead everywhere, apart from those
            that are `FOREMOST`, which come before it.
        sections: The body of the page. Each `Picture` in them is also a PNG file of a task.
        template: A template that extends page.html.jinja and fills its `body` block from `values`. It can
            call `super()` to show `sections` too.
        screen: What the terminal shows between the lead and the advice.
        brief: The table for a notebook, of which the first rows are shown.
        asides: What a notebook must say under that table, for it not to mislead.
        files: A task's other files by name: a frame for a CSV file, or a function that writes to a path.
        result: The fields of result.json.
        headline: The few figures that a sweep's table shows.
        failure: Why the command exits with 1, in a sentence. It opens the page, unless the lead says it.
        paged: False for a task that writes no report.html.
    """

    title: str
    lead: str
    advice: list[str] = field(default_factory=list)
    mood: Mood = "neutral"
    about: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    template: str = "page.html.jinja"
    values: Mapping[str, Any] = field(default_factory=dict)
    screen: Sequence[str | Said | Table] = ()
    brief: Table | None = None
    asides: Sequence[str] = ()
    files: Mapping[str, pd.DataFrame | Callable[[Path], object]] = field(default_factory=dict)
    result: Mapping[str, Any] = field(default_factory=dict)
    headline: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    paged: bool = True

    @property
    def void(self) -> bool:
        return worst(as_notes(self.warnings)) == Severity.VOID

    @property
    def steps(self) -> list[str]:
        """The advice, which a void result does not get, whichever task shows it."""
        return [_SETTLE_FIRST] if self.void else self.advice

    @property
    def colour(self) -> str:
        """The mood, or "caution" beside a warning, or "alarm" where the result is void or has failed."""
        if self.mood == "alarm" or self.failure or self.void:
            return "alarm"
        return "caution" if self.warnings else self.mood

    @property
    def before_lead(self) -> list[Note]:
        return foremost(self.warnings)

    @property
    def after_lead(self) -> list[Note]:
        """The other warnings, worst first."""
        others = [note for note in as_notes(dict.fromkeys(self.warnings)) if note not in self.before_lead]
        return sorted(others, key=lambda note: -note.severity)


def view_of(result: Any, **options: object) -> View:
    made: View = import_module(f"harness.report._{result._view}_view").view(result, **options)
    return made


def about(provenance: Mapping[str, Any], rows: int | None = None, model: str | None = None) -> dict[str, str]:
    """The data and the model, as far as the user or a trace's provenance names them."""
    files = provenance_names(provenance, "file", "logs", "path", "dataset")
    data = listing(files or provenance_names(provenance, "domain"), 120)
    size = "" if rows is None else f"{rows:,} rows"
    return {
        "Data": ", ".join(filter(None, [data or "a table passed in Python", size])),
        "Model": listing(
            [model or domain_model(provenance) or f"not named; give {Key('model')} to name it"], 120
        ),
    }


def foremost(notes: Sequence[str]) -> list[Note]:
    """The notes that should open the output."""
    return [note for note in as_notes(dict.fromkeys(notes)) if note.severity == Severity.FOREMOST]


def warnings_in(notes: Sequence[str]) -> list[Note]:
    return [note for note in as_notes(notes) if note.severity >= Severity.WARNING]


def as_warning(note: str) -> str:
    """A stranger's note may say for itself that it is a warning."""
    return f"Warning: {note.removeprefix('Warning: ')}"


def remarks(notes: Sequence[str]) -> list[Said]:
    """Notes about the data, for the end of a screen. The page has them too."""
    return [Said(note, "dim") for note in as_notes(notes)]


def page(view: View) -> str:
    facts = {**view.about, "Date": date.today().isoformat()}
    head = {"title": view.title, "lead": view.lead, "advice": view.steps, "mood": view.colour}
    failure = [view.failure] if view.failure and view.failure not in view.lead else []
    warnings = {"foremost": [*failure, *map(as_warning, view.before_lead)], "warnings": view.after_lead}
    return render(view.template, **head, **warnings, about=facts, sections=view.sections, **view.values)


def notebook(view: View) -> str:
    """A fragment with styles on its own elements only, in the colours of the notebook's theme."""
    table = view.brief or Table([], [])
    first = Table(table.columns, table.rows[:_NOTEBOOK_ROWS])
    return render(
        "notebook.html.jinja",
        view=view,
        table=first,
        more=len(table.rows) - len(first.rows),
        foremost=map(as_warning, view.before_lead),
    )


def write_files(view: View, folder: Path) -> None:
    for name, content in view.files.items():
        if isinstance(content, pd.DataFrame):
            write_csv(folder / name, content)
        else:
            content(folder / name)
    for block in (block for section in view.sections for block in section.blocks):
        if isinstance(block, Picture):
            with atomic_path(folder / block.file) as temporary:
                temporary.write_bytes(block.png)
    if view.paged:
        write_text(folder / "report.html", page(view))


def show(view: View, screen: Screen) -> None:
    for warning in view.before_lead:
        screen.say(as_warning(warning), "bold red")
    screen.say(view.lead, _STYLES[view.colour])
    for warning in view.after_lead:
        screen.say(as_warning(warning), "bold red")
    for item in _thinned(view.screen) if screen.terminal and view.paged else view.screen:
        if isinstance(item, Table):
            screen.show(item)
        elif (item.text if isinstance(item, Said) else item) not in view.warnings:
            screen.say(*(item if isinstance(item, Said) else [item]))
    for position, line in enumerate(view.steps):
        screen.say(line if position else after("Next:", line))


def _thinned(items: Sequence[str | Said | Table]) -> list[str | Said | Table]:
    """Long notes would push the result off a terminal, so their details are left to the page. A log gets all."""
    notes = [item.text for item in items if isinstance(item, Said) and isinstance(item.text, Note)]
    details = [note for note in notes if note.severity == Severity.DETAIL]
    if not details or sum(map(len, notes)) <= _NOTES_IN_FULL:
        return list(items)
    kept = [item for item in items if not (isinstance(item, Said) and item.text in details)]
    return [*kept, Said("report.html has more notes on the data.", "dim")]
