"""Files named by a hash of what made them, each made once however many jobs ask."""

import hashlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import InputError, atomic_path
from harness_plugins.inference._progress import say

_REMEMBER_DIGEST_FROM_BYTES = 1 << 24


def cache_folder() -> Path:
    """$HARNESS_CACHE, or `selective-harness` in the user's cache folder."""
    if chosen := os.environ.get("HARNESS_CACHE"):
        return Path(chosen).expanduser()
    usual = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or usual
    return Path(base) / "selective-harness"


def fingerprint(*parts: Any) -> str:
    """A hash of JSON values, dataclasses, arrays and frames that is the same in every process."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_as_json).encode()).hexdigest()[:32]


def _as_json(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return list(value.items())
    if isinstance(value, pd.Series | pd.Index):
        return value.to_numpy()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.dtype.str, value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    raise TypeError(f"Cannot fingerprint a {type(value).__name__}.")


def content_digest(path: Path) -> str:
    """A hash of a file's bytes, or of the visible files directly in a folder, wherever they are."""
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
        return fingerprint([(file.name, content_digest(file)) for file in files])
    status = path.stat()
    if status.st_size < _REMEMBER_DIGEST_FROM_BYTES:
        return _file_digest(path)
    # Reading a large model for every job of a sweep would take longer than the job.
    stamp = fingerprint(str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return cached_file(f"digests/{stamp}", lambda to: to.write_text(_file_digest(path))).read_text()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def cached_file(name: str, make: Callable[[Path], object]) -> Path:
    """The cache's file `name`. If it is missing, one job calls `make` to write it while the others wait."""
    path = cache_folder() / name
    if not path.exists():
        with locked(path):
            if not path.exists():
                with atomic_path(path) as temporary:
                    make(temporary)
    return path


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock that goes with `path`. The system frees it if the job dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(f"{path}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=2)
        except Timeout:
            say(f"Waiting for another job, which is making {path}.")
            lock.acquire()
    except (OSError, NotImplementedError) as error:
        raise InputError(
            f"Cannot use the cache in {cache_folder()}: {error}. "
            "Set HARNESS_CACHE to a folder that can be written and supports file locks.",
            kind="cache_unusable",
        ) from None
    try:
        yield
    finally:
        lock.release()


def damaged(path: Path) -> InputError:
    """The error for a cached file that cannot be read."""
    return InputError(f"The cached file {path} is damaged. Delete it and run again.", kind="damaged_cache")
