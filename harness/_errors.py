"""The one error that means "fix your input", and ways of wording it."""

import difflib
import importlib.util
from collections.abc import Iterable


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


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the closest matches."""
    names = sorted(map(str, known))
    close = difflib.get_close_matches(str(name), names, n=3, cutoff=0.6)
    hint = f" Did you mean {' or '.join(close)}?" if close else ""
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    return InputError(f"Unknown {kind} {shown(name)}.{hint} Choose from: {listed or '(none)'}.")


def require(*modules: str, extra: str = "models") -> None:
    """Refuse with the install command unless all `modules` are installed. Imports none of them."""
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise InputError(
            f"This needs {', '.join(missing)}, from the '{extra}' extra. "
            f'In the checkout, run: pip install -e ".[{extra}]"'
        )
