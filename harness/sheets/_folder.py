"""The folder that labellers work in. A file there that differs from what we wrote is never replaced or removed."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness._errors import InputError
from harness._files import StrPath, write_json, write_text
from harness._notes import Note, Severity
from harness._types import Ints
from harness.sheets import _studio
from harness.sheets._answers import Answers, read_answers
from harness.sheets._csv import write_csv
from harness.sheets._items import KEY, Items

HOW_TO_FILL = "1 if right, 0 if wrong, ? if you cannot tell"
_READABLE = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".ods", ".json")
_UNREADABLE = (".xls", ".xlsb", ".fods", ".numbers")
_PAGE = "label_studio.xml"


@dataclass(frozen=True)
class Sent:
    """What a round wrote for the labellers.

    Attributes:
        sheet: The file to fill in; None if there is none, or if one that was saved meanwhile is in its way.
        rows: How many rows are asked for, and `tasks` how many of those Label Studio does not have yet.
        files: The names of the files that were written.
    """

    sheet: Path | None
    rows: int
    tasks: int
    files: tuple[str, ...]
    notes: tuple[Note, ...]


class Folder:
    """A round: `collect` the answers, store them, and only then `send` the next rows.

    A hidden file there remembers the hash of each file that we wrote, and which rows Label Studio has.
    """

    def __init__(self, path: StrPath, stem: str = "to_label") -> None:
        self._path, self._stem = Path(path), stem
        self._memory = self._path / f".{stem}.sent.json"
        self._written: dict[str, str] = {}
        self._offered: set[str] = set()
        self._imported: set[str] = set()
        self._read: dict[Path, str | None] = {}
        self._given: Path | None = None
        # Without it, our own files are kept as if they had been filled, and some tasks are offered twice.
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            kept = json.loads(self._memory.read_bytes())
            self._written, self._offered, self._imported = (
                dict(kept["written"]),
                set(map(str, kept["offered"])),
                set(map(str, kept["imported"])),
            )

    def collect(self, items: Items, also: StrPath | None = None, others: bool = False) -> list[Answers]:
        """The answers in each sheet here that was changed, and in the file `also`."""
        found = []
        for file in self._sheets():
            if file.suffix.lower() in _UNREADABLE:
                raise InputError(
                    f"{file} may hold labels, and cannot be read. Save it as {self._stem}.xlsx or {self._stem}.csv, "
                    "and move it out of the folder. Nothing was recorded.",
                    kind="unreadable_sheet",
                )
            digest = _digest(file)
            if digest is None or digest != self._written.get(file.name):
                found.append(read_answers(file, items, others))
                self._read[file] = digest
        if also is not None and (given := Path(also).resolve()) not in map(Path.resolve, self._read):
            found.append(read_answers(also, items, others))
            self._given = given
        for answers in found:
            if answers.number.size or answers.closed:
                self._note_import(answers)
        return found

    def _note_import(self, answers: Answers) -> None:
        """An export leaves out the tasks that nobody has answered. But tasks are imported a whole file at a time."""
        self._imported |= answers.keys | (self._offered if answers.keys & self._offered else set())

    def send(self, items: Items, numbers: Ints, disputed: Collection[int] = ()) -> Sent:
        """Put the collected sheets away, and write the next. `disputed` rows go out as new tasks, to be settled."""
        notes = [note for file in self._sheets() if (note := self._clear(file))] + self._unread()
        sheet = items.sheet(np.asarray(numbers, dtype=np.int64), disputed)
        new = sheet[~sheet[KEY].isin(self._imported)]
        writers: dict[str, Callable[[Path], None]] = {
            f"{self._stem}.csv": lambda file: write_csv(file, sheet),
            f"{self._stem}.json": lambda file: write_json(file, _studio.tasks(items, new)),
            _PAGE: lambda file: write_text(file, _studio.config(items)),
        }
        # A page that the user has adapted stays as it is.
        if _digest(self._path / _PAGE) == self._written.get(_PAGE, ""):
            (self._path / _PAGE).unlink()
        files = tuple(name for name, write in writers.items() if len(sheet) and self._create(name, write))
        self._offered = set(new[KEY])
        # Only rows that can still be asked for need be remembered.
        numbered = {key: read[0] for key in self._imported if (read := items.read_key(key))}
        held = items.positions_of(numbered.values()) >= 0
        kept = {"imported": sorted(np.array(list(numbered), dtype=object)[held])}
        write_json(self._memory, kept | {"offered": sorted(self._offered), "written": self._written})
        written = self._path / f"{self._stem}.csv" if f"{self._stem}.csv" in files else None
        return Sent(written, len(sheet), len(new), files, tuple(notes))

    def _files(self) -> list[Path]:
        found = (file for file in self._path.glob("*") if file.name.lower().startswith(self._stem))
        return sorted(x for x in found if x.suffix.lower() in (*_READABLE, *_UNREADABLE) and x.is_file())

    def _sheets(self) -> list[Path]:
        return [file for file in self._files() if file.stem.lower() == self._stem]

    def _unread(self) -> list[Note]:
        """A copy under another name may be a draft or another person's, so it is read only when it is named."""
        return [
            Note(
                "sheet_not_read",
                f"{file} was not read. If it holds labels, give it as task.labels. If not, move it away.",
                severity=Severity.WARNING,
            )
            for file in self._files()
            if file.stem.lower() != self._stem and file.resolve() != self._given
        ]

    def _clear(self, file: Path) -> Note | None:
        """The file is moved before it is looked at, so that nobody can save over it in between."""
        rounds = self._path / "rounds"
        try:
            rounds.mkdir(exist_ok=True)
            numbers = (int(each.stem) for each in rounds.iterdir() if each.stem.isdecimal())
            moved = file.replace(rounds / f"{max(numbers, default=0) + 1:03d}{file.suffix}")
            digest = _digest(moved)
            if digest == self._written.get(file.name, ""):
                moved.unlink()
                return None
            if digest == self._read.get(file, ""):
                return Note("sheet_kept", f"The filled file is kept as {moved}.")
            left = file if _rename_if_free(moved, file) else moved
        except OSError as error:
            raise InputError(
                f"The labels are saved, but {file} cannot be moved: {error.strerror}. Close it, and run this again."
            ) from None
        finally:
            with suppress(OSError):
                rounds.rmdir()
        words = (
            f"{left} was saved while this ran, and is left as it is. Run this again to take in its labels."
        )
        return Note("sheet_saved_meanwhile", words, severity=Severity.WARNING)

    def _create(self, name: str, write: Callable[[Path], None]) -> bool:
        temporary = self._path / f".{uuid.uuid4().hex}.tmp"
        try:
            write(temporary)
            digest = str(_digest(temporary))
            if created := _rename_if_free(temporary, self._path / name):
                self._written[name] = digest
            return created
        finally:
            temporary.unlink(missing_ok=True)


def _rename_if_free(source: Path, target: Path) -> bool:
    try:
        os.link(source, target)
    except FileExistsError:
        return False
    except OSError:
        # Some file systems have no links, and there a moment passes between the look and the move.
        return not target.exists() and bool(source.replace(target))
    source.unlink()
    return True


def _digest(file: Path) -> str | None:
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError:
        return None
