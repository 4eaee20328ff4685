"""Our own files. Writes are atomic: a reader sees the old file or the new one, never a part of either."""

import hashlib
import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from harness._errors import InputError

StrPath = str | os.PathLike[str]
_WAIT_SECONDS = 60
_MOST_BYTES = 1 << 29


class NotJsonError(Exception):
    """A file is cut short, or is something else. Its reader knows how it can be replaced."""


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp{target.suffix}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place.", kind="cannot_write"
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Two runs that read one state at once would each overwrite the other's work. A thread may nest this."""
    from filelock import FileLock, Timeout

    try:
        lock = FileLock(f"{path.absolute()}.lock", is_singleton=True)
        lock.acquire(timeout=_WAIT_SECONDS)
    except Timeout:
        raise InputError(f"Another run is using the state {path}. Try again when it has ended.") from None
    except OSError as error:
        raise InputError(f"Cannot write beside {path}: {error.strerror}. Choose another place.") from None
    try:
        yield
    finally:
        lock.release()


def check_out_folder(folder: Path) -> None:
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError(f"out={folder} cannot be a folder, since a file is in the way. Choose another.")


def read_json(path: StrPath, what: str, **options: Any) -> Any:
    """The JSON in one of our files, which messages call `what`. The `options` are those of `json.loads`.

    Raises:
        InputError: If the file cannot be opened.
        NotJsonError: If it holds anything else.
    """
    try:
        with Path(path).open("rb") as file:
            # A large file of another kind need not be read to its end.
            opening = file.read(1024)
            return json.loads(opening + file.read(_MOST_BYTES * (b"{" in opening)), **options)
    except OSError as error:
        raise InputError(
            f"Cannot read the {what} {path}: {error.strerror}. Give the path that it was saved at.",
            kind="unreadable_file",
        ) from None
    except (ValueError, RecursionError) as error:
        raise NotJsonError(str(error)) from None


def refuse_newer(document: object, newest: int, path: StrPath, what: str) -> None:
    """Refuse a file from a later release, before it could be taken for a damaged one."""
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is int and version > newest:
        raise InputError(
            f"{path} is a {what} of format {version}, and this version reads up to format {newest}. "
            "Upgrade the harness.",
            kind="newer_format",
        )


def json_digest(value: Any) -> str:
    """SHA-256 of compact JSON with sorted keys. Stored formats depend on exactly this."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def write_text(path: StrPath, text: str) -> None:
    """Write `text` as UTF-8, atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(path: StrPath, value: Any) -> None:
    write_text(path, json.dumps(plain(value), indent=1, allow_nan=False) + "\n")


def plain(value: Any) -> Any:
    """`value` in types that strict JSON holds; NaN and the infinities become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
