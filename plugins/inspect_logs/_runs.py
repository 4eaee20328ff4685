"""Which of a folder's logs count, and what tells runs of one task apart."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from harness.plugin import InputError, Note, encodable, field, shown
from harness_plugins._logs import find_logs
from harness_plugins.inspect_logs._formats import read_log

WHAT = "a .eval or .json log that Inspect wrote"
_MANIFESTS = ("logs.json", "listing.json", "eval-set.json")


@dataclass(frozen=True)
class Run:
    """One log, as its header describes it."""

    path: Path
    task: str
    header: dict[str, Any]

    @property
    def model(self) -> str:
        return encodable(field(self.header, "eval.model"))

    @property
    def status(self) -> object:
        return self.header.get("status", "started")

    @property
    def arguments(self) -> dict[str, Any]:
        return given if isinstance(given := field(self.header, "eval.task_args"), dict) else {}


def find_runs(path: str | None) -> tuple[list[Run], list[Note]]:
    """The runs at `path` that no retry replaces, and notes on the files that are left out."""
    files = [file for file in find_logs(path, ("*.eval", "*.json"), WHAT) if file.name not in _MANIFESTS]
    if not files:
        raise InputError(f"{path} only lists logs. Set domain.path to {WHAT}.")
    tries: dict[object, list[Run]] = defaultdict(list)
    notes = []
    for file in files:
        header = next(read_log(file))
        if isinstance(task := field(header, "eval.task"), str) and task:
            run = Run(file, task, header)
            tries[task, run.model, str(field(header, "eval.task_id") or file)].append(run)
        elif "eval" in header or "samples" in header:
            raise _not_a_log(file)
        else:
            notes.append(Note("not_a_log", encodable(f"{file.name} is not a log, and is left out.")))
    if not tries:
        raise _not_a_log(files[0])
    runs = []
    for same in tries.values():
        best = max(same, key=_standing)
        # Equals are copies of one log. Both stay, and are refused as two runs of the task.
        runs += [run for run in same if _standing(run) == _standing(best)]
        for run in (run for run in same if _standing(run) < _standing(best)):
            old, new = (f"{encodable(each.path.name)} (status {shown(each.status)})" for each in (run, best))
            notes.append(Note("log_retried", f"{old} is left out: {new} is another try at the same run."))
    return runs, notes


def run_name(run: Run, runs: Sequence[Run]) -> str:
    """The task, with those of its arguments that differ between its runs: `quiz(subject=rivers)`."""
    given = [other.arguments for other in runs if other.task == run.task]
    differing = [
        f"{key}={value if isinstance(value, str) else json.dumps(value)}"
        for key, value in sorted(run.arguments.items())
        if any(key not in other or repr(other[key]) != repr(value) for other in given)
    ]
    return f"{run.task}({', '.join(differing)})" if differing else run.task


def _standing(run: Run) -> tuple[bool, float, float]:
    """A retry keeps the task's id and the samples that were done, so the last to finish has them all."""
    created, completed = (_time(field(run.header, name)) for name in ("eval.created", "stats.completed_at"))
    return run.status == "success", created, completed


def _time(text: object) -> float:
    try:
        return datetime.fromisoformat(str(text)).timestamp()
    except (ValueError, OverflowError, OSError):
        return 0.0


def _not_a_log(path: Path) -> InputError:
    return InputError(f"{path} names no task, so it is not a log. Set domain.path to {WHAT}.")
