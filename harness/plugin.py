"""What a domain plugin is written against.

A plugin is a module named by an entry point in the `harness` group. It implements the hooks below,
each marked with `@hookimpl`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pluggy

from harness._errors import InputError
from harness.trace._trace import Trace

__all__ = ["Domain", "InputError", "Trace", "hookimpl"]

hookimpl = pluggy.HookimplMarker("harness")
_hookspec = pluggy.HookspecMarker("harness")


@dataclass(frozen=True)
class Domain:
    """A source of traces, chosen with `domain=<name>`.

    Attributes:
        name: Lower-case letters, digits and underscores.
        config: A dataclass whose fields, all with defaults, become the `domain.*` keys.
        make_trace: Takes an instance of `config`. Raises `InputError` for what the user can fix.
        summary: One line for `task=plugins`.
    """

    name: str
    config: type
    make_trace: Callable[[Any], Trace | pd.DataFrame]
    summary: str = ""


class _Hooks:
    @_hookspec
    def harness_domains(self) -> Iterable[Domain]:
        """Return this plugin's domains. Called at every start, so import model libraries later."""
        raise NotImplementedError

    @_hookspec
    def harness_finished(self, task: str, result: Mapping[str, Any], out: Path) -> None:
        """Called once a task has written its files to `out`; `result` is the content of result.json."""
