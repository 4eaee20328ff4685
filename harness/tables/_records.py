"""JSON objects from files that other tools wrote."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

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
                raise InputError(f"{place} starts a JSON list. Write one record a line, as jq -c '.[]' does.")
            yield place, json_object(line, place, "Each line must hold one whole record.")


def json_object(text: str | bytes, place: str, fix: str) -> dict[str, Any]:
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


def field(record: object, name: str) -> Any:
    """The value at a dotted name such as `doc.subject` or `checks.0.score`, or None.

    A key may itself contain dots. A number is a position in a list, from 0, or from -1 for the last.
    """
    if isinstance(record, list | tuple | np.ndarray):
        first, _, rest = name.partition(".")
        if not re.fullmatch("-?[0-9]{1,9}", first) or not -len(record) <= int(first) < len(record):
            return None
        return field(record[int(first)], rest) if rest else record[int(first)]
    if not isinstance(record, dict):
        return None
    if name in record:
        return record[name]
    cuts = (i for i, letter in enumerate(name) if letter == "." and name[:i] in record)
    return next((value for i in cuts if (value := field(record[name[:i]], name[i + 1 :])) is not None), None)


def inside(cell: Any, name: str) -> Any:
    """The value at a dotted name in a cell, which may be JSON text."""
    if isinstance(cell, str):
        try:
            cell = json.loads(cell)
        except (ValueError, RecursionError):
            return None
    return field(cell, name) if name else cell


def below(top: str, path: str) -> str:
    """What is left of a dotted path after the header `top`, however that is spelt."""
    return ".".join(path.split(".")[top.count(".") + 1 :])


def reached(top: str, path: str, record: Any) -> Any:
    return inside(record[top], below(top, path))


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
