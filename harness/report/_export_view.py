"""What was exported, and what the checks of it found."""

from collections.abc import Sequence
from pathlib import Path

from harness._notes import Note
from harness.gate._standing import Standing
from harness.report._commands import Inputs, Instruction
from harness.report._text import Table
from harness.report._views import View

_FOR = {
    ".py": "Python, with the standard library alone",
    ".mjs": "Node or a browser; its types are in gate.d.mts",
    ".sql": "a SELECT from a table named outputs",
}


def view(
    standing: Standing, written: Sequence[str], notes: Sequence[Note], folder: Path, source: Path
) -> View:
    lines = [[name, _FOR[Path(name).suffix]] for name in written]
    lines += [["gate.json", "harness.Gate.load"], ["vectors.jsonl", "testing a port to another language"]]
    check = Inputs(str(source)).command("verify", f"task.exported={folder / 'gate.py'}")
    model = f" for the model {standing.model!r}" if standing.model else ""
    return View(
        "Export",
        f"Exported the gate{model}. {standing.statement}",
        [
            Instruction(
                "Copy the file that you need into your service. To check that it is still current:", check
            )
        ],
        screen=[Table(["file", "for"], lines), *notes],
        result={"standing": standing.kind, "model": standing.model, "certificate": standing.certificate}
        | {"notes": list(notes)},
        paged=False,
    )
