"""Walking through JSON text that is never in memory all at once."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from harness._errors import InputError, shown
from harness._files import StrPath
from harness.tables import _limits

_SPACE = re.compile(r"[ \t\n\ufeff\x1a]*")
_DEPTH = 12

# The line that a value starts on, the length of its text, and the value.
Value = tuple[int, int, Any]


class Cursor:
    """A position in text that arrives in blocks."""

    def __init__(self, blocks: Iterable[bytes], path: StrPath) -> None:
        self.blocks, self.path = iter(blocks), path
        self.text, self.at, self.line = "", 0, 1

    def read_more(self, block: bytes | None = None) -> bool:
        block = next(self.blocks, b"") if block is None else block
        self.text, self.at = self.text[self.at :] + block.decode(), 0
        return bool(block)

    def move_to(self, at: int) -> None:
        self.line += self.text.count("\n", self.at, at)
        self.at = at

    def between_blocks(self) -> bool:
        """Skip white space, and say whether that was all that had been read."""
        if space := _SPACE.match(self.text, self.at):
            self.move_to(space.end())
        return self.at == len(self.text)

    def peek(self) -> str:
        """Skip white space and return the next character, or nothing at the end."""
        while self.between_blocks() and self.read_more():
            pass
        return self.text[self.at : self.at + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        self.at += found
        return found


def read_value(cursor: Cursor) -> Value:
    path, line = cursor.path, cursor.line
    # A number that a block's end cuts in two would still be a number.
    while (
        cursor.text[cursor.at : cursor.at + 1] != "{"
        and len(cursor.text) < cursor.at + 400
        and cursor.read_more()
    ):
        pass
    while True:
        try:
            value, end = _DECODER.raw_decode(cursor.text, cursor.at)
        except json.JSONDecodeError as error:
            # No token spans lines, so more text cannot mend an error that has a line end after it.
            if cursor.text.find("\n", error.pos) < 0:
                if len(cursor.text) - cursor.at > _limits.MAX_RECORD:
                    raise _limits.record_too_large(path, f"line {line}") from None
                if cursor.read_more():
                    continue
                error_line = line + error.doc.count("\n", len(error.doc) - len(cursor.text), error.pos)
            else:
                error_line = line + cursor.text.count("\n", cursor.at, error.pos)
            problem = error.msg.removesuffix(" at").removesuffix(" starting")
            problem += f", at line {error_line}" if error_line != line else ""
        except RecursionError:
            problem = "nested too deeply"
        except ValueError as error:
            problem = str(error).partition(";")[0]
        else:
            length = end - cursor.at
            if length > _limits.MAX_RECORD:
                raise _limits.record_too_large(path, f"line {line}")
            cursor.move_to(end)
            return line, length, value
        raise InputError(
            f"{path}, line {line}: the record is not valid JSON ({problem}). "
            "Mend it or delete it; the file may be cut short.",
            kind="invalid_json",
        )


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        last = {key: at for at, (key, _) in enumerate(pairs)}
        twice = next(key for at, (key, _) in enumerate(pairs) if last[key] != at)
        raise ValueError(f"the key {shown(twice)} comes twice")
    return record


# Fractions stay as typed, and being bytes tells them from strings.
_DECODER = json.JSONDecoder(parse_float=str.encode, object_pairs_hook=_object)


def items(cursor: Cursor) -> Iterator[Value]:
    """The values of the array whose `[` was just taken."""
    while cursor.peek() not in ("]", ""):
        yield read_value(cursor)
        if not cursor.take(","):
            break
    if not cursor.take("]"):
        raise broken(cursor, "array")


def broken(cursor: Cursor, what: str) -> InputError:
    return InputError(
        f"{cursor.path}, line {cursor.line}: the JSON {what} is cut short, lacks a comma, or has text after it. "
        "Mend it, or write the file again.",
        kind="json_cut_short",
    )


def arrays(cursor: Cursor, place: tuple[str, ...] = ()) -> Iterator[tuple[str, Iterator[Value]]]:
    """The dotted path and the values of each array in the next value, and in the objects inside it."""
    if cursor.take("["):
        values = items(cursor)
        yield ".".join(place), values
        for _ in values:
            pass
    elif len(place) < _DEPTH and cursor.take("{"):
        while cursor.peek() == '"':
            key = read_value(cursor)[2]
            if not cursor.take(":"):
                raise broken(cursor, "object")
            yield from arrays(cursor, (*place, key))
            if not cursor.take(","):
                break
        if not cursor.take("}"):
            raise broken(cursor, "object")
    else:
        cursor.peek()
        read_value(cursor)
