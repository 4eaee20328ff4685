"""Label Studio: the tasks and the page that it is given, and its exports as a line for each annotation."""

import json
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import pandas as pd

from harness._errors import InputError, shown
from harness._files import StrPath, plain
from harness._pandas import TEXT
from harness.sheets._items import KEY, Items
from harness.tables._text import open_file, read_text

# The fields that JSON-MIN and CSV exports add to a task's data, beside one for each question.
_ADDED = ("annotation_id", "annotator", "created_at", "updated_at", "lead_time", "agreement", "row")
_IMAGE = r"(?i)data:image/.*|.*\.(?:jpe?g|png|gif|bmp|webp|svg)(?:\?.*)?"
# More classes than this are not offered as a list to choose from.
_MOST_CHOICES = 200
# The question for the true class. It is not `label`, which a table's own column may be called.
TRUE_CLASS = "true_class"


def config(items: Items) -> str:
    """The labeller's page: the input, then the output, then the question."""
    lines = []
    for header, field, image in _panels(items):
        tag = "Image" if image else "Text"
        lines += [
            f'<Header size="5" value={quoteattr(_literal(header))}/>',
            f'<{tag} name="show_{field}" value="${field}"/>',
        ]
    table = '<Table name="row" value="$row"/>'
    lines += [
        *([] if lines else [table]),
        '<Header value="Would it be right to act on this output?"/>',
        '<Choices name="success" toName="row" choice="single-radio" showInline="true" required="true">',
        *(f'  <Choice value="{word}"/>' for word in ("correct", "incorrect", "cannot tell")),
        "</Choices>",
        *_class_question(items),
        *([f'<Collapse><Panel value="All columns">{table}</Panel></Collapse>'] if lines else []),
    ]
    return "<View>\n" + "".join(f"  {line}\n" for line in lines) + "</View>\n"


def _class_question(items: Items) -> list[str]:
    classes = items.classes
    if not 1 < len(classes) <= _MOST_CHOICES or any(_literal(name) != name for name in classes):
        return []
    return [
        '<View visibleWhen="choice-selected" whenTagName="success" whenChoiceValue="incorrect">',
        '  <Header value="What would be right? You may leave this open."/>',
        f'  <Choices name="{TRUE_CLASS}" toName="row" choice="single-radio" showInline="true">',
        *(f"    <Choice value={quoteattr(name)}/>" for name in classes),
        "  </Choices>",
        "</View>",
    ]


def _literal(words: object) -> str:
    """In a configuration, a dollar sign names a field of the task."""
    return "".join(mark for mark in str(words) if mark.isprintable() and mark != "$")


def _panels(items: Items) -> Iterator[tuple[Any, str, bool]]:
    """For each input and output: its header, the field of a task that shows it, and whether it is an image."""
    wanted = [*items.inputs, *(items.outputs or ["group"] * bool(items.inputs))]
    headers = {name: header for header, name in items.columns.items()}
    for place, name in enumerate((name for name in wanted if name in headers), 1):
        cells = items.frame[name][:100].dropna()
        image = name in items.inputs and len(cells) and cells.astype(TEXT).str.fullmatch(_IMAGE).all()
        yield headers[name], f"panel_{place}", bool(image)


def tasks(items: Items, sheet: pd.DataFrame) -> list[dict[str, Any]]:
    panels, made = list(_panels(items)), []
    for row in plain(sheet.drop(columns="success").to_dict("records")):
        fields = {field: _displayed(row[str(header)], image) for header, field, image in panels}
        made.append({"data": row | fields | {"row": {name: x for name, x in row.items() if name != KEY}}})
    return made


def _displayed(cell: Any, image: bool) -> str:
    words = cell if isinstance(cell, str) else "" if cell is None else json.dumps(cell, ensure_ascii=False)
    local = image and not re.match(r"\w{2,}:|/data/", words)
    return f"/data/local-files/?d={quote(words)}" if local else words


def is_flat_export(frame: pd.DataFrame) -> bool:
    """Whether this is a JSON-MIN or CSV export. An `annotator` alone may be a column of the user's own."""
    return {"annotation_id", "annotator"} <= {*frame.columns} or {"annotator", "row", KEY} <= {*frame.columns}


def with_question(lines: pd.DataFrame, items: Items) -> pd.DataFrame:
    """In a project with its own names, the one field that we did not send and Label Studio did not add."""
    if {"success", TRUE_CLASS} & {*lines.columns} or not len(lines):
        return lines
    known = {*_ADDED, KEY, *items.columns, *items.frame.columns}
    asked = [name for name in lines.columns if name not in known and not str(name).startswith("panel_")]
    if len(asked) > 1:
        raise InputError(
            f"The export could have its answers in {', '.join(map(shown, asked[:10]))}. Export the project as JSON."
        )
    return lines.assign(success=lines[asked[0]] if asked else None)


def read_export(path: StrPath) -> pd.DataFrame | None:
    """A JSON or JSON-MIN export, indexed by each task's place in it; None for any other file."""
    with open_file(path) as file:
        if not file.read(64).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"["):
            return None
    try:
        found = json.loads(read_text(path))
    except (ValueError, RecursionError):
        return None
    if not all(
        isinstance(task, dict)
        and (isinstance(task.get("data"), dict) or "annotator" in task or "row" in task)
        for task in found
    ):
        return None
    lines = [(place, line) for place, task in enumerate(found, 1) for line in _lines(task, place)]
    if not lines:
        return pd.DataFrame(columns=["id", "success"])
    return pd.DataFrame([line for _, line in lines], [place for place, _ in lines], dtype=object)


def _lines(task: dict[str, Any], place: int) -> list[dict[str, Any]]:
    if not isinstance(task.get("data"), dict):
        # In JSON-MIN, `id` is Label Studio's own number for the task.
        return [{name: value for name, value in task.items() if name != "id"}]
    data = {name: value for name, value in task["data"].items() if name != TRUE_CLASS} | {"success": None}
    try:
        return [data | answer for each in task.get("annotations") or [] for answer in _answers(each)] or [
            data
        ]
    except (AttributeError, KeyError, TypeError, IndexError):
        raise InputError(
            f"Task {place} is not as Label Studio exports it. Export the project as JSON."
        ) from None


def _answers(annotation: dict[str, Any]) -> list[dict[str, Any]]:
    """What a person chose. A pre-annotation is the model's answer, and is not read."""
    if annotation.get("was_cancelled"):
        return [{"success": "?"}]
    chosen = {
        result.get("from_name"): result["value"]["choices"]
        for result in annotation.get("result") or []
        if result.get("value", {}).get("choices")
    }
    true_class = chosen.pop(TRUE_CLASS, [None])[0]
    choices = chosen.get("success") or [choice for each in chosen.values() for choice in each]
    return [{"success": choice, TRUE_CLASS: true_class} for choice in choices or [None]]
