"""A run's files reach its folder all together, or not at all."""

import json
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harness._errors import InputError

_PREFIX = ".unfinished-"
# After a day, a staging folder was left by a run that was killed.
_ABANDONED_SECONDS = 24 * 3600
# These say that a run is there, so they are the first to go and the last to come.
_LAST = ("certificate.json", "result.json")
# These may hold labels that are nowhere else.
_NEVER_REMOVED = ("to_label.", "label_studio.xml", "state.json")


@contextmanager
def staged(folder: Path, task: str) -> Iterator[Path]:
    """Yield a place to write to. If the block succeeds, its files replace those of the last run of `task`."""
    created = [place for place in (folder, *folder.parents) if not place.exists()]
    stage = folder / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
    try:
        yield stage
        with _uninterrupted():
            _publish(stage, folder, task)
    except InputError as error:
        error.args = (str(error).replace(str(stage), str(folder)),)
        raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):
            for place in created:
                place.rmdir()


def names_in(stage: Path) -> list[str]:
    return sorted(file.name for file in stage.glob("[!.]*"))


def _publish(stage: Path, folder: Path, task: str) -> None:
    """All the old files leave before a new one comes, so even a kill between two renames mixes no runs."""
    new = sorted(names_in(stage), key=lambda name: name in _LAST)
    for name in new:
        if (folder / name).is_dir():
            raise InputError(
                f"Cannot write {folder / name}, since a folder is in the way. Choose another out=."
            )
    old = [
        name for name in dict.fromkeys([*reversed(new), *_earlier(folder, task)]) if (folder / name).is_file()
    ]
    moves = [(folder / name, stage / f".old-{name}") for name in old] + [(stage / x, folder / x) for x in new]
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for moved_from, moved_to in reversed(moves[:done]):
                moved_to.replace(moved_from)
            raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another out=.") from None
    with suppress(OSError):
        for left in folder.glob(f"{_PREFIX}*"):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(left)


def _earlier(folder: Path, task: str) -> list[str]:
    """The files of the last run here, if it was of this task. Another task's may be this one's input."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        result = json.loads((folder / "result.json").read_bytes())
        if result["task"] == task:
            return [x for x in result["files"] if Path(x).name == x and not x.startswith(_NEVER_REMOVED)]
    return []


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to stop until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    before = {
        number: signal.signal(number, lambda got, _: caught.append(got))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for got in caught[:1]:
            signal.raise_signal(got)
