"""The one error that means "fix your input", and ways of wording it."""

import difflib
import importlib.util
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Bad data or configuration. The message names the cause and the fix; the command line exits 2."""

    def __init__(self, *arguments: object, kind: str = "") -> None:
        super().__init__(*arguments)
        # What went wrong, for our own code and tests, which do not read the words.
        self._kind = kind


class HarnessWarning(UserWarning):
    """Something that a person should look at before trusting a result."""


def shown(value: object, limit: int = 60) -> str:
    """A user's value, quoted, escaped and cut short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def first_few(names: Sequence[str], most: int) -> str:
    """A list for a message.

    >>> first_few(["a", "b", "c", "d"], 2)
    'a, b and 2 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the closest matches."""
    names = sorted(map(str, known))
    close = difflib.get_close_matches(str(name), names, n=3, cutoff=0.6)
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    return InputError(
        f"Unknown {kind} {shown(name)}.{hint} Choose from: {first_few(names, 40) or '(none)'}.",
        kind="unknown_name",
    )


def require(*modules: str, extra: str = "models") -> None:
    """Refuse with the install command unless all `modules` are installed. Imports none of them."""
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(
            f"This needs {', '.join(missing)}, from the '{extra}' extra. "
            f'In the checkout, run: pip install -e ".[{extra}]"'
        )
