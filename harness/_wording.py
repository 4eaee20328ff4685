"""`harness.plugin.speaking_arguments`, for plugins that write their refusals as plain text.

It was released, so it stays. Nothing of ours uses it: our messages hold a `Key`, which spells itself.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from harness._errors import InputError
from harness._keys import on_command_line

_WITH_WORDS = "units|unlisted|sampled|planner|missing_outcome|missing_signal"
# A user's own text is quoted, and is passed over. So is a whole command.
_KEY = re.compile(
    r"""(?<![\w=])(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")|python -m harness.*|(?P<extend>task=extend)"""
    r"|(?<![\w./\\-])(?:(?:domain|task)\.(?P<inner>[a-z_]+)|planner\.(?P<part>[a-z]+)(?==)"
    rf"|(?P<top>{_WITH_WORDS})(?==))"
    r"(?:=(?P<value>[\w*-]+(?:\.[\w*-]+)*))?"
)


def _as_arguments(message: str) -> str:
    """`message` for a Python caller.

    >>> print(_as_arguments("The header 'domain.x' is new. Set domain.decimal=comma, or units=5."))
    The header 'domain.x' is new. Set decimal="comma", or units=5.
    """
    return message if on_command_line() else _KEY.sub(_argument, message)


def _argument(match: re.Match[str]) -> str:
    name, value = match["inner"] or match["part"] or match["top"], match["value"]
    if match["extend"]:
        return "Certificate.extend"
    if name is None:
        return match[0]
    if value is not None:
        literal = {"true": "True", "false": "False", "null": "None"}.get(value, f'"{value}"')
        name += f"={value if re.fullmatch(r'-?[0-9.]+|N', value) else literal}"
    return f"Planner({name})" if match["part"] and value else name


@contextmanager
def speaking_arguments() -> Iterator[None]:
    """Around a public function, or as its decorator: its refusals name arguments."""
    try:
        yield
    except InputError as error:
        error.args = (_as_arguments(str(error)),)
        raise
