"""What a domain plugin is written against.

A plugin is a module named by an entry point in the `harness` group. It implements the hooks below,
each marked with `@hookimpl`. The other names are for wording a refusal, reading a user's files and
writing one atomically. The built-in domains use nothing of the core but these and `harness` itself.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pluggy

from harness._errors import InputError, require, shown, unknown
from harness._files import atomic_path, write_text
from harness._keys import Key, public
from harness._notes import Note, Severity
from harness._pandas import TEXT
from harness._wording import speaking_arguments
from harness.tables._config import TableConfig
from harness.tables._limits import check_expansion
from harness.tables._read import read_table
from harness.tables._records import encodable, identifier, json_lines, json_object
from harness.tables._spec import TableSpec
from harness.tables._text import open_file, read_text
from harness.tables._trace import table_trace
from harness.trace._columns import RESERVED_COLUMNS
from harness.trace._identity import joined
from harness.trace._leaks import copy_of_label
from harness.trace._nested import field
from harness.trace._probabilities import probability_signals
from harness.trace._trace import Trace
from harness.trace._values import verdict

__all__ = [
    "RESERVED_COLUMNS",
    "TEXT",
    "Domain",
    "InputError",
    "Key",
    "Note",
    "Severity",
    "TableConfig",
    "TableSpec",
    "Trace",
    "atomic_path",
    "check_expansion",
    "copy_of_label",
    "encodable",
    "field",
    "hookimpl",
    "identifier",
    "joined",
    "json_lines",
    "json_object",
    "open_file",
    "probability_signals",
    "public",
    "read_table",
    "read_text",
    "require",
    "shown",
    "speaking_arguments",
    "table_trace",
    "unknown",
    "verdict",
    "write_text",
]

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
