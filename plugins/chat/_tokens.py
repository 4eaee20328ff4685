"""Which tokens spell the answer.

A server's tokens need not add up to the reply: they can include reasoning, a code fence that it removed and
an end-of-turn mark. So the reply is looked up among them, and white space, which tokenizers write in
several ways, is ignored.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from harness_plugins._endpoint import Token

Span = tuple[int, int]

_SPACE = re.compile(rb"\s|" + "▁|Ġ|Ċ".encode())
_END_MARK = re.compile(rb"<[^<>]*>|\s*")
_MARK = re.compile(rb"<[^<>]*>")
_NUMBERED = re.compile(rb"token_id:\d+")
# Bytes of a stop sequence or a fence that may follow the reply. With more, it was found inside reasoning.
_LONGEST_TAIL = 24
_JSON_PIECE = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|\[\s*\]|\{\s*\}|[][{},:]|[^][{},:\s]+')
_MOST_TRIES = 50


@dataclass(frozen=True)
class Leaf:
    """A value in JSON text that holds no other. A string's span leaves out its quotes."""

    path: tuple[str, ...]
    span: Span


def logprobs_within(text: str, spans: Sequence[Span], tokens: Sequence[Token], after: int = 0) -> list[float]:
    """The log-probabilities of the tokens that overlap `spans` of `text`; none if that cannot be told.

    Reasoning ends at `after`. A server may write it in other marks than the tokens spell.
    """
    whole = _squeezed(text)
    pieces = [_SPACE.sub(b"", token.text) for token in tokens]
    while pieces and _END_MARK.fullmatch(pieces[-1]) and not (pieces[-1] and whole.endswith(pieces[-1])):
        pieces.pop()
    written = b"".join(pieces)
    position = written.rfind(whole)
    if position < 0 and after:
        return logprobs_within(text[after:], [(start - after, end - after) for start, end in spans], tokens)
    if position < 0 or len(_MARK.sub(b"", written[position + len(whole) :])) > _LONGEST_TAIL:
        # Tokens that cannot be read still serve, if the answer is all there is to the reply.
        entire = len(spans) == 1 and _squeezed(text[slice(*spans[0])]) == whole
        return (
            [token.logprob for token in tokens[: len(pieces)]] if entire and _illegible(pieces, whole) else []
        )
    wanted = bytearray(position)
    done = 0
    for start, end in sorted(spans):
        wanted += bytes(len(_squeezed(text[done:start]))) + b"\1" * len(_squeezed(text[start:end]))
        done = end
    found, at = [], 0
    for token, piece in zip(tokens, pieces, strict=False):
        if any(wanted[at : at + len(piece)]) if piece else at and wanted[at - 1 : at + 1] == b"\1\1":
            found.append(token.logprob)
        at += len(piece)
    return found


def _illegible(pieces: list[bytes], whole: bytes) -> bool:
    """Whether tokens that do not spell `whole` may be all of it: as numbers, or with characters garbled."""
    written = b"".join(pieces)
    garbled = not whole.isascii() and whole not in written and (len(written) >= len(whole) or b"" in pieces)
    return garbled or all(map(_NUMBERED.fullmatch, pieces))


def _squeezed(text: str) -> bytes:
    return _SPACE.sub(b"", text.encode(errors="replace"))


def json_values(text: str, start: int = 0) -> Iterator[tuple[object, Span]]:
    """Each JSON object or list in `text` from `start`, whatever words or fences surround it."""
    opening, tries = re.compile(r"[{\[]"), 0
    while tries < _MOST_TRIES and (found := opening.search(text, start)):
        try:
            value, start = json.JSONDecoder().raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            # Past the fault, so that a part of a broken object is not taken for the answer.
            start, tries = max(error.pos, found.end()), tries + 1
        except (ValueError, RecursionError):
            return
        else:
            yield value, (found.start(), start)


def leaves(text: str, span: Span) -> Iterator[Leaf]:
    """The values of the valid JSON at `span`, without its keys and punctuation."""
    path: list[str] = []
    brackets: list[str] = []
    key_next = False
    for match in _JSON_PIECE.finditer(text, *span):
        piece = match[0]
        if piece in ("{", "["):
            brackets.append(piece)
            path.append("0")
            key_next = piece == "{"
        elif piece in ("}", "]"):
            del brackets[-1], path[-1]
        elif piece == ",":
            key_next = brackets[-1] == "{"
            path[-1] = "" if key_next else str(int(path[-1]) + 1)
        elif key_next:
            path[-1], key_next = json.loads(piece), False
        elif piece != ":":
            quoted = piece[0] == '"' and bool(piece[1:-1].strip())
            yield Leaf(tuple(path), (match.start() + quoted, match.end() - quoted))
