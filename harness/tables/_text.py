"""From a file's bytes to text: gzip, byte-order marks, encodings and line ends."""

import codecs
import gzip
import os
import re
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import BinaryIO

import numpy as np

from harness._errors import InputError, shown
from harness._files import StrPath
from harness.tables import _limits

BLOCK = 2 * _limits.MIB
_PIECE = 1 << 18
_GZIP = b"\x1f\x8b"

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (
    (rb"PK\x03\x04", "a ZIP archive or a workbook. Unpack it, or save it as CSV"),
    (rb"PAR1\x15", "a Parquet file. Unpack it if it is compressed, or save it as text"),
    (rb"\xd0\xcf\x11\xe0", "an old or password-protected Office file. Save it as plain xlsx or CSV"),
    (rb"\x28\xb5\x2f\xfd|\xfd7zXZ|BZh\d1AY|7z\xbc\xaf|\x1f\x8b", "compressed. Unpack it first"),
    (
        rb"ARROW1|\x80[\x02-\x05]|\x93NUMPY",
        "an Arrow, pickle or packed NumPy file. Save it as Parquet or CSV",
    ),
    (rb"version https://git-lfs", "a Git LFS pointer. Run git lfs pull to fetch the data"),
)


class NotUtf8Error(InputError):
    """The file names no encoding and is not UTF-8."""

    def __init__(self, path: StrPath, line: int, sample: bytes) -> None:
        self.problem = f"{path}, line {line}: {sample!r} is not UTF-8 text."
        super().__init__(f"{self.problem} Save the file as UTF-8.", kind="encoding")
        self.line, self.sample = line, sample


def read_text(path: StrPath, encoding: str | None = None) -> str:
    """The whole of a text file, which may be gzipped, with every line ending in `\\n`.

    A byte-order mark decides the encoding. Without one it is `encoding`, or else UTF-8 or UTF-16.
    """
    blocks, size = [], 0
    for block in text_blocks(path, encoding):
        size += len(block)
        if size > _limits.MAX_WHOLE_TEXT:
            limit = _limits.MAX_WHOLE_TEXT // _limits.MIB
            raise InputError(f"{path} holds more than {limit:,} MiB of text, which is the limit. Split it.")
        blocks.append(block)
    return "".join(blocks)


def text_blocks(path: StrPath, encoding: str | None = None) -> Iterator[str]:
    """What `read_text` returns, in pieces that are never empty and may end anywhere in a line."""
    return map(bytes.decode, utf8_blocks(path, encoding))


def utf8_blocks(path: StrPath, encoding: str | None = None) -> Iterator[bytes]:
    """The pieces of `text_blocks` as UTF-8. ASCII is passed on without being decoded."""
    with open_file(path) as file:
        packed = file.read(2) == _GZIP
    # Unpacking is far quicker than parsing, so a look ahead refuses a gzip bomb at once.
    for _ in islice(_byte_blocks(path), _limits.FREE_EXPANSION // BLOCK + 2 if packed else 0):
        pass
    blocks = _byte_blocks(path)
    data = next(blocks, b"")
    for pattern, what in _NOT_TEXT:
        if re.match(pattern, data):
            raise InputError(f"{path} is not a text file: it is {what}.", kind="not_text")
    name = _marked_encoding(data) or encoding
    decoder = _decoder(name or "utf-8")
    done, first, held = 0, True, b""

    def line() -> int:
        # Only a message needs it, so it is counted by reading again.
        return 1 + len(held) + sum(map(count_lines, islice(utf8_blocks(path, encoding), done)))

    while True:
        block = data
        if name not in (None, "utf-8") or decoder.getstate()[0] or not data.isascii():
            try:
                text = decoder.decode(data, final=not data)
            except UnicodeError as error:
                raise _undecodable(path, name, line(), error) from None
            block = (text.lstrip("\ufeff") if first else text).encode(errors="backslashreplace")
        if held or b"\r" in block:
            block = held + block
            # The next block may start with the other half of a line end.
            cut = bool(data) and block.endswith(b"\r")
            block, held = (block[:-1], b"\r") if cut else (block, b"")
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\0" in block:
            raise InputError(
                f"{path}, line {line() - len(held) + count_lines(block[: block.index(0)])}: a zero byte, "
                "so the file is damaged or is not text. Save it again as UTF-8.",
                kind="zero_byte",
            )
        if block:
            done += 1
            yield block
        if not data:
            return
        data, first = next(blocks, b""), False


def count_lines(data: bytes) -> int:
    # Several times as fast as bytes.count.
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces(np.frombuffer(data, np.uint8)))


def pieces(letters: np.ndarray) -> Iterator[np.ndarray]:
    """Parts that are small enough for what is computed from one to stay in the processor's cache."""
    return (letters[at : at + _PIECE] for at in range(0, len(letters), _PIECE))


def at_line_ends(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes in pieces that end with a line, except where a block has no line end at all."""
    rest = b""
    for block in blocks:
        end = block.rfind(b"\n") + 1 or len(block)
        yield b"".join((rest, memoryview(block)[:end])) if rest or end < len(block) else block
        rest = block[end:]
    if rest:
        yield rest


def reads_as_western(path: StrPath) -> bool:
    """Whether Windows-1252 is a fair reading: accents here and there, and no sign of UTF-8.

    Other alphabets give runs of high bytes, or bytes that Western text has little use for.
    """
    unlikely = re.compile(
        rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\x80-\xff]{4}|[\xc0-\xff]{3}"
        rb"|[\x81-\x83\x86-\x90\x98\x9b\x9d\x9f]"
    )
    return not any(not block.isascii() and unlikely.search(block) for block in _byte_blocks(path))


@contextmanager
def open_file(path: StrPath) -> Iterator[BinaryIO]:
    """Open a regular file. Pipes and devices are refused, since they may never end."""
    try:
        mode = os.stat(path).st_mode
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.", kind="no_such_file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {shown(path, 200)}: {error}. Check the path.") from None
    if not stat.S_ISREG(mode):
        what = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise InputError(f"{path} is {what}. Give the path of a file.", kind="not_a_file")
    try:
        with open(path, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the file.") from None


def _byte_blocks(path: StrPath) -> Iterator[bytes]:
    with open_file(path) as file:
        packed = file.read(2) == _GZIP
        file.seek(0)
        stream = gzip.GzipFile(fileobj=file) if packed else file
        size = 0
        try:
            while block := stream.read(BLOCK if packed else _to_line_end(file)):
                size += len(block)
                _limits.check_expansion(path, file.tell(), size, "If it is sound, unpack it first.")
                yield block
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"The gzip file {path} is damaged or cut short ({error}). Copy it again.", kind="damaged_gzip"
            ) from None


def _to_line_end(file: BinaryIO) -> int:
    """The length of a block that goes on to the end of its last line, so that it need not be cut and copied."""
    start = file.tell()
    file.seek(start + BLOCK)
    further = len(file.readline(BLOCK // 64))
    file.seek(start)
    return BLOCK + further


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    # With no mark, UTF-16 still shows itself: every other byte of Latin text is zero.
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return name
    return None


def _decoder(name: str) -> codecs.IncrementalDecoder:
    try:
        # Unlike a lookup, this refuses codecs that are not text encodings, such as zlib.
        "a".encode(name)
        return codecs.getincrementaldecoder(name)()
    except (LookupError, ValueError):
        raise InputError(
            f"Unknown encoding {shown(name)}. Use a name such as utf-8, cp1252, cp1251 or shift_jis.",
            kind="unknown_encoding",
        ) from None


def _undecodable(path: StrPath, name: str | None, line: int, error: UnicodeError) -> InputError:
    if isinstance(error, UnicodeDecodeError):
        before = error.object[: error.start]
        text = before.decode(name or "utf-8", errors="replace")
        line += text.count("\n") + text.count("\r") - text.count("\r\n")
        if name is None:
            start = re.split(rb'[\r\n,;\t"]', before[-20:])[-1]
            end = re.split(rb'[\r\n,;\t"]', error.object[error.start : error.start + 20])[0]
            return NotUtf8Error(path, line, start + end)
    return InputError(
        f"{path}, line {line}: not {name} text. The file is cut short or in another encoding. "
        "Save it again as UTF-8.",
        kind="wrong_encoding",
    )
