"""JSON objects from files that other tools wrote."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness._errors import InputError
from harness.tables import _limits
from harness.tables._text import text_blocks
from harness.trace._values import number


def json_lines(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each record of a JSON Lines file, after the words that name its place in a message."""
    for count, line in enumerate(_lines(path), 1):
        # Files joined with `cat` keep their byte-order marks.
        if line := line.strip().lstrip("\ufeff"):
            place = f"{path}, line {count}"
            if line.startswith("["):
                raise InputError(
                    f"{place} starts a JSON list. Write one record a line, as jq -c '.[]' does.",
                    kind="json_list",
                )
            yield place, json_object(line, place, "Each line must hold one whole record.")


def json_object(text: str | bytes, place: str, fix: str) -> dict[str, Any]:
    """The object in some JSON text. A refusal opens with `place`, such as a file and a line, and ends with `fix`."""
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place} is not valid JSON, or is cut short ({error.msg}: character {error.pos + 1}). {fix}"
        ) from None
    except UnicodeError:
        raise InputError(f"{place} is not UTF-8 text. {fix}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{place} is nested too deeply or has a number too long to read. {fix}") from None
    if not isinstance(value, dict):
        raise InputError(f"{place} is not a JSON object. {fix}")
    return value


def json_text(value: Any, *, sort_keys: bool = False) -> str:
    """A list or record as JSON. Bytes are the digits of a fraction, as the JSON reader keeps them."""

    def plain(odd: Any) -> Any:
        if isinstance(odd, bytes):
            return number(odd)
        return odd.tolist() if hasattr(odd, "tolist") else str(odd)

    return encodable(json.dumps(value, default=plain, sort_keys=sort_keys, ensure_ascii=False))


def identifier(value: object) -> str | None:
    """One spelling for 7, "7" and the 7.0 that a trip through pandas leaves; None for what is no id."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return encodable(value) if isinstance(value, int | str) else None


def encodable(value: object) -> str:
    """`value` as text that pandas and a terminal take. JSON can hold half of a surrogate pair."""
    return str(value).encode(errors="backslashreplace").decode()


def _lines(path: Path) -> Iterator[str]:
    rest, count = "", 0
    for block in text_blocks(path):
        # Not splitlines(): JSON strings may hold U+2028 and its kin unescaped.
        lines = (rest + block).split("\n")
        if len(lines[0]) > _limits.MAX_RECORD:
            raise _limits.record_too_large(path, f"line {count + 1}")
        rest = lines.pop()
        count += len(lines)
        yield from lines
    yield rest
