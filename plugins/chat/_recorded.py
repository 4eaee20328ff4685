"""Completions that were recorded earlier: a batch's output and error files, or a program's own log."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness.plugin import InputError, field, identifier, json_lines, json_object, read_text, shown
from harness_plugins._endpoint import Completion, as_chat_completion, error_text, read_completion

_HOLDERS = ("response.body", "response", "completion", "body", "result.message", "result", "modelOutput")
# What OpenAI and Anthropic, a program's own log, Gemini, Vertex AI and Bedrock call a request's id.
ID_NAMES = ("custom_id", "id", "key", "metadata.key", "request.labels.custom_id", "recordId")
_REQUESTS = ("body.messages", "body.input", "params.messages", "request.contents")
_PATTERNS = ("*.jsonl", "*.ndjson", "*.json", "*.jsonl.gz", "*.jsonl.out")
_SHAPE = (
    'Each line must be one of a batch of OpenAI, Anthropic or Gemini, or {"custom_id": ..., "response": ...} '
    "with the whole JSON of a chat completion or of such an API's reply."
)


def read_recorded(sources: object, table: str | None) -> dict[str, Completion]:
    """Completions by id, from a file, a folder or a list of either. An answer replaces a failure."""
    found: dict[str, Completion] = {}
    places: dict[str, str] = {}
    for path in _files(sources, table):
        for place, record in _records(path):
            key = next(filter(None, (identifier(field(record, name)) for name in ID_NAMES)), None)
            if key is None or not (key := key.strip()):
                raise InputError(f"{place} has no custom_id to join it to a row by. {_SHAPE}", kind="no_id")
            completion, earlier = _completion(record, place), found.get(key)
            if earlier is None or earlier.problem is not None:
                found[key], places[key] = completion, place
            elif completion.problem is None and completion != earlier:
                raise InputError(
                    f"The custom_id {shown(key)} is answered at {places[key]} and again at {place}. Keep one, "
                    "chosen without regard to which is right.",
                    kind="repeated_id",
                )
    if not found:
        raise InputError(f"domain.responses holds no records. {_SHAPE}", kind="no_records")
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


def _records(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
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
    held = [*(field(record, name) for name in (*_HOLDERS, "result.error")), record]
    body = next(filter(None, map(as_chat_completion, held)), None)
    match body:
        case {"choices": [{"delta": _} as choice, *_]} if "message" not in choice:
            raise InputError(
                f"{place} is one piece of a streamed reply. Record the replies whole.", kind="streamed_piece"
            )
        case {"choices": [{"finish_reason": "content_filter"}, *_]}:
            return read_completion(body)
    response = held[1] if held[0] is None else held[0]
    if problem := _failure(record, body or response):
        return Completion(problem=problem)
    if body is not None:
        return read_completion(body)
    if not response and any(field(record, name) is not None for name in _REQUESTS):
        raise InputError(
            f"{place} is a request. Give domain.responses the batch's output, not its input.",
            kind="request_for_reply",
        )
    unread = response or record
    found = f"the fields {shown(', '.join(unread), 120)}" if isinstance(unread, dict) else shown(unread)
    raise InputError(f"{place} holds no chat completion, but {found}. {_SHAPE}", kind="unknown_format")


def _failure(record: dict[str, Any], response: object) -> str | None:
    """Why the request failed, if the record says so or its response is empty. A strange format is no failure."""
    if record.get("error"):
        return error_text(record)
    if (status := identifier(field(record, "response.status_code"))) not in (None, "200"):
        return f"HTTP {status}: {error_text(field(record, 'response.body'))}"
    if (ending := field(record, "result.type")) in ("errored", "expired", "canceled"):
        return error_text(record["result"]) if ending == "errored" else ending
    if response:
        failed = not field(response, "choices") and (field(response, "error") or field(response, "detail"))
        return error_text(response) if failed else None
    # Gemini's and Vertex AI's batches give an error as a `status`.
    if record.get("status") and ("request" in record or field(record, "status.message")):
        return error_text(record["status"])
    return "the response is empty" if "response" in record else None
