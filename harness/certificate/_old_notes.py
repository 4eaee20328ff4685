"""Formats 1 and 2 stored a note's words alone. Those releases' words never change, so they can be recognised."""

from harness._notes import Note, Severity

_SEVERITIES = {
    "is void": Severity.VOID,
    "no guarantee": Severity.VOID,
    "significantly below its target": Severity.VOID,
    "may be false": Severity.WARNING,
}


def old_note(text: str) -> Note:
    if text.startswith("Extended with "):
        return Note("extended", text)
    found = [severity for words, severity in _SEVERITIES.items() if words in text]
    return Note("text", text, severity=max(found)) if found else Note.of(text)
