"""What a result tells people about its data. Code reads a note's kind and severity, and never its words."""

import enum
import inspect
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from harness._errors import HarnessWarning
from harness._keys import Key


class Severity(enum.IntEnum):
    """How much a note matters. A report takes its colour from the worst."""

    # Background, which a terminal may leave to the report.
    DETAIL = 0
    # Always shown: rows that were left out, a setting that would serve more, terms of use.
    NOTICE = 1
    # To be looked at before the result is trusted.
    WARNING = 2
    # A warning that explains the result, and so comes before it.
    FOREMOST = 3
    # The guarantee does not hold, or holds only if the user knows something that the data speaks against.
    VOID = 4


class Note(str):
    """A sentence or two, as text for the interface in use, with the facts that code may act on.

    Attributes:
        kind: What happened, in lower_case_words that stay the same when the sentence is rewritten.
        parts: The text, with a `Key` wherever it names a setting. A note is stored, and may be shown by another
            interface than the one that made it, so its keys stay apart and do not go into an f-string.

    >>> note = Note("rows_skipped", "Say ", Key("sampled", "rows"), ".", severity=Severity.WARNING)
    >>> print(note, note.typed, note.keys[0].name)
    Say sampled="rows". Say sampled=rows. sampled
    """

    kind: str
    severity: Severity
    parts: tuple[str | Key, ...]

    def __new__(cls, kind: str, *parts: str | Key, severity: Severity = Severity.NOTICE) -> "Note":
        flat = [each for part in parts for each in (part.parts if isinstance(part, Note) else [part])]
        note = super().__new__(cls, "".join(map(str, flat)))
        note.kind, note.severity, note.parts = kind, severity, tuple(flat)
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.kind, *self.parts), {"severity": self.severity}

    @classmethod
    def of(cls, text: str) -> "Note":
        """`text` as a note. A plugin may give plain text, and marks a warning by starting it with "Warning: "."""
        if isinstance(text, Note):
            return text
        text = str(text)
        return cls(
            "text", text, severity=Severity.FOREMOST if text.startswith("Warning: ") else Severity.NOTICE
        )

    @property
    def keys(self) -> tuple[Key, ...]:
        return tuple(part for part in self.parts if isinstance(part, Key))

    @property
    def typed(self) -> str:
        """As the command line says it. Files hold this text, whichever interface wrote them."""
        return "".join(part.typed if isinstance(part, Key) else part for part in self.parts)

    def after(self, opening: str = "") -> "Note":
        """The same note behind some opening words, spelt for the interface now in use."""
        return Note(self.kind, opening, *self.parts, severity=self.severity)

    def facts(self) -> dict[str, Any]:
        """What a file keeps beside `typed`, so that `restored` can make the note again."""
        keys, at = [], 0
        for part in self.parts:
            if isinstance(part, Key):
                given = {"value": part.value} if part.value is not ... else {}
                keys.append({"at": at, "name": part.name, **given, "python": part.python})
            at += len(part.typed if isinstance(part, Key) else part)
        return {"kind": self.kind, "severity": self.severity.name.lower(), "keys": keys}

    @classmethod
    def restored(cls, typed: str, facts: Mapping[str, Any]) -> "Note":
        """The note that was stored as `typed` and `facts`. A key that is not where it is said to be stays text."""
        parts: list[str | Key] = []
        done = 0
        for each in facts["keys"]:
            key = Key(each["name"], each.get("value", ...), each["python"])
            if each["at"] >= done and typed.startswith(key.typed, each["at"]):
                parts += [typed[done : each["at"]], key]
                done = each["at"] + len(key.typed)
        return cls(facts["kind"], *parts, typed[done:], severity=Severity[facts["severity"].upper()])


def as_notes(texts: Iterable[str]) -> tuple[Note, ...]:
    return tuple(map(Note.of, texts))


def stored_notes(notes: Sequence[Note]) -> dict[str, Any]:
    """The two fields in which every format keeps its notes."""
    return {"notes": [note.typed for note in notes], "note_facts": [note.facts() for note in notes]}


def worst(notes: Iterable[Note]) -> Severity:
    return max((note.severity for note in notes), default=Severity.DETAIL)


def warn(notes: Iterable[Note]) -> None:
    """Raise a `HarnessWarning` for each note that is a warning or worse, at the user's own line.

    The warning's first argument is the note itself.
    """
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("harness", "harness_plugins"):
        level, frame = level + 1, frame.f_back
    for note in notes:
        if note.severity >= Severity.WARNING:
            warnings.warn(HarnessWarning(note.after()), stacklevel=level)
