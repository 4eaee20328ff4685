"""lm-eval's files of samples, and their tasks' names. Releases up to 0.4.2 wrote and named them differently."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from harness.plugin import InputError, encodable, json_lines, json_object, read_text
from harness_plugins._logs import find_logs

WHAT = "a samples_<task>_<time>.jsonl file that lm_eval wrote with --log_samples"
_TIME = r"_\d{4}-\d\d-\d\dT[\d.:-]*\d"
_FILE_NAME = re.compile(rf"(?:samples_)?(.+?)(?:{_TIME}.*)?(?:\.jsonl?)?(?:\.gz)?", re.S)


@dataclass(frozen=True)
class Samples:
    """`model` is what an old file's name says of the model, or empty. `records` come with their places."""

    task: str
    model: str
    records: Iterator[tuple[str, dict[str, Any]]]


def sample_files(path: str | None) -> list[Path]:
    with suppress(InputError):
        return find_logs(path, ("samples_*.jsonl", "samples_*.jsonl.gz"), WHAT)
    return find_logs(path, ("*_*.jsonl", "*_*.jsonl.gz"), WHAT)


def read_samples(path: Path) -> Samples:
    name = match[1] if (match := _FILE_NAME.fullmatch(path.name)) else path.name
    lines = json_lines(path)
    try:
        return Samples(name, "", chain(list(islice(lines, 1)), lines))
    except InputError:
        if not (text := read_text(path)).lstrip().startswith("["):
            raise
    task = name if path.name.startswith("samples_") else _old_task(name, path.parent)
    return Samples(task, name.removesuffix(task).removesuffix("_"), _listed(text, path))


def _listed(text: str, path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    try:
        records = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON, or is cut short ({error}). Copy it again.", kind="invalid_json"
        ) from None
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict):
            raise InputError(f"{path}, record {number} is not a JSON object. Set domain.path to {WHAT}.")
        yield f"{path}, record {number}", record


def _old_task(name: str, folder: Path) -> str:
    """The name is `<model_args>_<task>`, with `__` for each `=` and `/`. The results beside it list the tasks."""
    listed = (results.get("results") for results in _results(folder, "*"))
    tasks = [task for each in listed if isinstance(each, dict) for task in each]
    if fitting := [task for task in tasks if name.endswith(f"_{task}")]:
        return max(fitting, key=len)
    if "__" in name or name.startswith("_"):
        return name.rpartition("__")[2].partition("_")[2] or name
    return name


def model_name(files: Sequence[Path]) -> str | None:
    """The model that the results of these samples name, if they agree. A run's files share a time."""
    times = {match[0] for file in files if (match := re.search(_TIME, file.name))}
    found = [results for time in times or {""} for results in _results(files[0].parent, f"*{time}.json")]
    names = {name for each in found if isinstance(name := each.get("model_name"), str) and name}
    return encodable(names.pop()) if len(names) == 1 else None


def _results(folder: Path, pattern: str) -> Iterator[dict[str, Any]]:
    for file in folder.glob("results*.json"):
        with suppress(InputError):
            if file.match(pattern):
                yield json_object(read_text(file), str(file), "")
