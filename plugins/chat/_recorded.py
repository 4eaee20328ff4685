"""Completions that were recorded earlier: the Batch API's output and error files, or a program's own log."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness.plugin import InputError, field, identifier, json_lines, json_object, read_text, shown
from harness_plugins._endpoint import Completion, error_text, read_completion

_HOLDERS = ("response.body", "response", "completion", "body")
_PATTERNS = ("*.jsonl", "*.ndjson", "*.json", "*.jsonl.gz")
_SHAPE = (
    'Each line must be a chat completion with a custom_id, or {"custom_id": ..., "response": COMPLETION}.'
)


def read_recorded(sources: object, table: str | None) -> dict[str, Completion]:
    """Completions by id, from a file, a folder or a list of either. An answer replaces a failure."""
    found: dict[str, Completion] = {}
    places: dict[str, str] = {}
    for path in _files(sources, table):
        for place, record in records(path):
            key = identifier(record.get("custom_id", record.get("id")))
            if key is None or not (key := key.strip()):
                raise InputError(f"{place} has no custom_id to join it to a row by. {_SHAPE}")
            completion, earlier = _completion(record, place), found.get(key)
            if earlier is None or earlier.problem is not None:
                found[key], places[key] = completion, place
            elif completion.problem is None and completion != earlier:
                raise InputError(
                    f"The custom_id {shown(key)} is answered at {places[key]} and again at {place}. Keep one, "
                    "chosen without regard to which is right."
                )
    if not found:
        raise InputError(f"domain.responses holds no records. {_SHAPE}")
    return found


def _files(sources: object, table: str | None) -> Iterator[Path]:
    beside = Path(table).expanduser().resolve() if table else None
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        path = Path(str(source)).expanduser()
        if path.is_dir():
            files = sorted(file for pattern in _PATTERNS for file in path.glob(pattern))
            yield from (file for file in files if file.resolve() != beside and not file.name.startswith("."))
        else:
            yield path


def records(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """JSON Lines, or one JSON value over many lines: a list of records, or a single one."""
    lines = json_lines(path)
    try:
        first = next(lines, None)
    except InputError as error:
        text = read_text(path).strip()
        if not text.startswith("[") and text.partition("\n")[0].strip() != "{":
            raise error from None
        whole = json_object(f'{{"records":{text}}}', str(path), "Write one record a line.")["records"]
        for number, record in enumerate(whole if isinstance(whole, list) else [whole], 1):
            yield f"{path}, record {number}", record if isinstance(record, dict) else {}
        return
    if first is not None:
        yield first
        yield from lines


def _completion(record: dict[str, Any], place: str) -> Completion:
    bodies = [*(field(record, name) for name in _HOLDERS), record]
    body = next((each for each in bodies if isinstance(each, dict) and "choices" in each), None)
    status = field(record, "response.status_code")
    if record.get("error"):
        return Completion(problem=error_text(record))
    if status is not None and identifier(status) != "200":
        return Completion(problem=f"HTTP {status}: {error_text(field(record, 'response.body'))}")
    if body is not None:
        return read_completion(body)
    if field(record, "body.messages") is not None:
        raise InputError(f"{place} is a request. Give domain.responses the batch's output, not its input.")
    if any(field(each, "object") == "response" for each in bodies):
        raise InputError(f"{place} is from the Responses API. Run the batch on /v1/chat/completions.")
    if "response" in record and not isinstance(record["response"], str):
        return read_completion(bodies[0] or bodies[1])
    raise InputError(f"{place} holds no chat completion. {_SHAPE}")
