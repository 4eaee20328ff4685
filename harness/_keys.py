"""Settings that a message names, each spelt as the interface in use takes it.

The command line takes `domain.decimal=comma`, and Python takes `decimal="comma"`. A message holds a `Key`, and
never either spelling. Python is the interface unless the code runs inside `command_line()`.
"""

import inspect
import json
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_ON_COMMAND_LINE = ContextVar("on the command line", default=False)
# The arguments of the public function that the user called; None outside one.
_CALLED: ContextVar[Mapping[str, inspect.Parameter] | None] = ContextVar("called", default=None)


@dataclass(frozen=True)
class Key:
    """A setting, by its name on the command line, with a value or without. In an f-string it spells itself.

    Attributes:
        python: The whole of its wording in Python, where that is not an argument of the same name.

    >>> print(f"Set {Key('domain.decimal', 'comma')}, or {Key('task', 'extend', 'Certificate.extend')}.")
    Set decimal="comma", or Certificate.extend.
    >>> with command_line():
    ...     print(Key("domain.header", False), Key("groups"), Key("signals", []))
    domain.header=false groups= signals=[]
    """

    name: str
    value: Any = ...
    python: str | None = None

    def __str__(self) -> str:
        return together(self)

    @property
    def typed(self) -> str:
        """As it is typed on the command line."""
        if self.value is ...:
            return self.name if "." in self.name else f"{self.name}="
        return f"{self.name}={_typed(self.value)}"

    @property
    def available(self) -> bool:
        """Whether the user can give this setting to what they have just called."""
        called = _CALLED.get()
        if on_command_line() or called is None or self._argument in called:
            return True
        return "." not in self.name and any(each.kind is each.VAR_KEYWORD for each in called.values())

    @property
    def _argument(self) -> str:
        return "planner" if self.name.startswith("planner.") else self.name.rpartition(".")[2]

    @property
    def _in_python(self) -> str:
        group, _, name = self.name.rpartition(".")
        if self.python is not None:
            return self.python
        if self.value is ...:
            return self.name if group == "planner" else name if group else f"{name}="
        given = f"{name}={_literal(self.value)}"
        return f"Planner({given})" if group == "planner" else given


def together(*keys: Key) -> str:
    """Settings that go into one command or one call. In Python, the call is named if it is not the user's own.

    >>> together(Key("domain.label", "y"), Key("domain.logits", True))
    'label="y", logits=True'
    """
    if on_command_line():
        return " ".join(key.typed for key in keys)
    arguments, first = ", ".join(key._in_python for key in keys), keys[0]
    if first.python is not None or first.name.startswith("task.") or all(key.available for key in keys):
        return arguments
    function = "read_trace" if first.name.startswith("domain.") else "certify"
    return f"harness.{function}(..., {arguments}{'=...' * (keys[-1].value is ... and '.' in keys[-1].name)})"


def as_one_call(*keys: Key) -> list[Key]:
    """Keys of `read_trace` for a note to list with spaces between, each with its part of the call in Python."""
    if on_command_line():
        return list(keys)
    words = [f"{key._in_python}," for key in keys[:-1]] + [keys[-1]._in_python]
    if not all(key.available for key in keys):
        words[0] = f"harness.read_trace(..., {words[0]}"
        words[-1] += ")"
    return [replace(key, python=python) for key, python in zip(keys, words, strict=True)]


def on_command_line() -> bool:
    return _ON_COMMAND_LINE.get()


@contextmanager
def command_line() -> Iterator[None]:
    """Around the command line's work, or as its decorator."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def public(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """On a function that users call, so that its messages advise only arguments that it takes."""
    parameters = inspect.signature(function).parameters

    @wraps(function)
    def called(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        outer = _CALLED.get()
        token = _CALLED.set(parameters if outer is None else outer)
        try:
            return function(*arguments, **named)
        finally:
            _CALLED.reset(token)

    return called


def _typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{name}:{_typed(item)}' for name, item in value.items())}}}"
    if isinstance(value, bool | None):
        return json.dumps(value)
    return (
        value
        if isinstance(value, str) and value.replace("*", "_").isidentifier()
        else shlex.quote(str(value))
    )


def _literal(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)
