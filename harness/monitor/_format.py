"""The state's file: formats 1 to 3, described in docs/formats.md. Its fields are named as the dataclasses' are."""

import base64
import json
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from harness._errors import InputError
from harness._files import NotJsonError, StrPath, json_digest, plain, read_json, refuse_newer, write_text
from harness._pandas import TEXT
from harness.monitor._audits import DRAWN, Audits
from harness.monitor._betting import Tally
from harness.monitor._bound import Stake
from harness.monitor._clusters import ENTRY, Waiting
from harness.monitor._error_model import ErrorModel
from harness.monitor._history import History
from harness.monitor._ledger import CELL, Ledger
from harness.monitor._production import UNSERVED, Production
from harness.monitor._repeats import Memory
from harness.monitor._state import Alarm, State, Trail
from harness.monitor._steering import Lanes, Steering
from harness.monitor._warnings import Window
from harness.sheets._log import Log

FORMAT = 3
_Made = TypeVar("_Made")
_KINDS: dict[str, DTypeLike] = {
    **{name: name for name in ("<u8", "<i8", "<i4", "<f8", "|b1")},
    "cluster": ENTRY,
    "audit": DRAWN,
    "cell": CELL,
    "unserved": UNSERVED,
}


def dump(state: State, path: StrPath) -> None:
    document: dict[str, Any] = {"format": FORMAT} | _stored(replace(state, trails={}))
    document["trails"] = {str(test): _stored(trail) for test, trail in sorted(state.trails.items())}
    document["digest"] = json_digest(document)
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: StrPath, history: History) -> State:
    """A state of an earlier format kept no history, and takes this empty one."""
    damaged = InputError(
        f"{path} is not a whole monitor state: it is truncated, edited or something else. Restore it, "
        "or name a new file and feed the traffic again.",
        kind="damaged_state",
    )
    try:
        document = read_json(path, "state")
    except NotJsonError:
        raise damaged from None
    refuse_newer(document, FORMAT, path, "monitor state")
    try:
        version = document["format"]
        if version in range(1, FORMAT + 1) and document.pop("digest") == json_digest(document):
            return _state(document if version == FORMAT else _migrated(document, history))
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
        pass
    raise damaged


def holds_audits(path: Path) -> bool:
    """Whether a state there has labels that must not be written over, even if it is damaged further on."""
    with suppress(OSError), path.open("rb") as file:
        return any(line.startswith(b' "production": {') for line in file)
    return False


def _migrated(document: dict[str, Any], history: History) -> dict[str, Any]:
    """Earlier formats hold arrays as bare base64, and format 1 has no `wait`, `waiting` or `trails`."""

    def array(kind: str, data: str) -> dict[str, Any]:
        return {"array": kind, "shape": [-1], "data": data}

    old = document.get("waiting", {"open": "", "awaited": "", "sizes": ""})
    # Entry k counted the outcomes in clusters that had k of them.
    largest = int(np.flatnonzero(_array(array("<i8", old["sizes"]))).max(initial=0))
    waiting = {
        "open": array("cluster", old["open"]),
        "awaited": array("<i8", old["awaited"]),
        "largest": largest,
    }
    marks = {name: array("<u8", document["memory"][name]) for name in ("recent", "landmarks", "clusters")}
    added = {"waiting": waiting, "memory": document["memory"] | marks, "history": _stored(history)}
    return {"wait": None, "trails": {}, "production": None} | document | added


def _stored(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        little = value.astype(value.dtype.newbyteorder("<"))
        kind = next(name for name, kind in _KINDS.items() if little.dtype == kind)
        return {
            "array": kind,
            "shape": list(value.shape),
            "data": base64.b64encode(little.tobytes()).decode(),
        }
    if isinstance(value, pd.DataFrame):
        return {"index": value.index.tolist(), "columns": [[name, _cells(value[name])] for name in value]}
    if isinstance(value, Log):
        return value.stored()
    if is_dataclass(value):
        return {each.name: _stored(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return _stored(sorted(value.items()))
    return [*map(_stored, value)] if isinstance(value, list | tuple) else value


def _cells(column: pd.Series) -> list[Any]:
    cells = column.astype(object).where(column.notna(), None).tolist()
    return cells if column.dtype.kind in "biu" or isinstance(column.dtype, pd.StringDtype) else plain(cells)


def _array(stored: dict[str, Any]) -> np.ndarray:
    values = np.frombuffer(base64.b64decode(stored["data"]), dtype=_KINDS[stored["array"]])
    return values.reshape(stored["shape"]).copy()


def _made(kind: type[_Made], stored: dict[str, Any], **parts: Any) -> _Made:
    """A dataclass from its stored fields, apart from these `parts`."""

    def read(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(read, value))
        return _array(value) if isinstance(value, dict) else value

    names = (each.name for each in fields(kind))  # type: ignore[arg-type]
    return kind(**{name: parts[name] if name in parts else read(stored[name]) for name in names})


def _state(document: dict[str, Any]) -> State:
    simple = {"pooled": Tally, "window": Window, "memory": Memory, "waiting": Waiting, "history": History}
    return _made(
        State,
        document,
        **{name: _made(kind, document[name]) for name, kind in simple.items()},
        units=tuple(_made(Tally, each) for each in document["units"]),
        alarms=tuple(_made(Alarm, each) for each in document["alarms"]),
        trails={int(test): _made(Trail, trail) for test, trail in document["trails"].items()},
        production=document["production"] and _production(document["production"]),
    )


def _production(stored: dict[str, Any]) -> Production:
    audits, ledger, steering = stored["audits"], stored["ledger"], stored["steering"]
    rows = pd.DataFrame(dict(audits["rows"]["columns"]), pd.Index(audits["rows"]["index"], dtype=TEXT))
    stakes = {tuple(key): _made(Stake, stake) for key, stake in ledger["stakes"]}
    if steering is not None:
        lanes, model = _made(Lanes, steering["lanes"]), _made(ErrorModel, steering["model"])
        steering = _made(Steering, steering, lanes=lanes, model=model)
    return _made(
        Production,
        stored,
        audits=_made(Audits, audits, rows=rows, log=Log.restored(audits["log"])),
        ledger=_made(Ledger, ledger, stakes=stakes),
        steering=steering,
    )
