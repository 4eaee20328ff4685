"""Which header is which of the trace's columns. Files, frames and single requests all ask here."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from harness._errors import InputError, first_few, shown, unknown
from harness._files import StrPath
from harness._keys import Key
from harness.tables._spec import AS_TYPED, NAMES, TableSpec
from harness.trace._values import header_key

COLUMN_KEYS = ("group", "success", "prediction", "label", "confidence", "id", "parent", "cluster", "role")


def column_names(headers: Sequence[str], spec: TableSpec, source: StrPath) -> dict[str, list[str]]:
    """What each column is called in the frame: the trace's names for it, or else its header."""
    alike: dict[str, list[str]] = {}
    for header in headers:
        alike.setdefault(header_key(header), []).append(header)
    # An optional header that the table lacks gives way to the name itself.
    columns = {
        name: header
        for name, header in spec.columns.items()
        if name not in spec.optional or not header or header_key(header) in alike
    }
    names: dict[str, list[str]] = {header: [] for header in headers}
    for name in NAMES:
        wanted = columns.get(name, name)
        candidates = alike.get(header_key(wanted), []) if wanted else []
        if name not in columns:
            candidates = [each for each in candidates if _is_free(each, name, columns, spec)]
        elif wanted and not candidates:
            raise unknown(f"column for {Key(f'domain.{name}')}:", wanted, map(printable, headers))
        if candidates:
            names[_the_one(name, candidates, columns.get(name), source)].append(name)
    return _with_own_headers(names, spec)


def _with_own_headers(names: dict[str, list[str]], spec: TableSpec) -> dict[str, list[str]]:
    """A raw column keeps its header, and so does one with no job, unless the trace needs that name."""
    given = {name for each in names.values() for name in each}
    for header, own in names.items():
        if spec.is_raw(header) and header not in given:
            own.append(header)
        elif not own:
            own.append(header if header not in NAMES else spare(header, names))
    return names


def _is_free(header: str, name: str, columns: dict[str, str], spec: TableSpec) -> bool:
    """Whether a column may be `name` by its header alone. A job that the user gave it can rule that out."""
    if spec.holds_probabilities(header) or spec.is_raw(header):
        return False
    jobs = {job for job, each in columns.items() if header_key(each) == header_key(header)}
    return not jobs & {"prediction", "success"} if name == "label" else not jobs or name in AS_TYPED


def _the_one(name: str, headers: Sequence[str], chosen: str | None, source: StrPath) -> str:
    """Of headers that are alike, the one spelt exactly. Which of two holds the outcome is for the user to say."""
    exact = chosen or (None if name in ("success", "label") else name)
    if exact is not None and exact in headers:
        return exact
    if len(headers) == 1:
        return headers[0]
    fix = f"Choose one with {Key(f'domain.{name}', 'HEADER')}." if name in COLUMN_KEYS else "Rename one."
    raise InputError(
        f"{source}: both {shown(headers[0])} and {shown(headers[1])} could be the {name} column. {fix}",
        kind="two_columns",
    )


def renamed(frame: pd.DataFrame, spec: TableSpec, source: StrPath) -> pd.DataFrame:
    """`frame` with the names of `column_names`. No cell is copied."""
    for header in frame.columns[frame.columns.duplicated()]:
        if spec.needs(str(header)):
            raise InputError(
                f"{source} has two columns called {shown(header)}. Keep one.", kind="two_columns"
            )
    names = column_names(list(dict.fromkeys(map(str, frame.columns))), spec, source)
    frame = frame.copy(deep=False)
    frame.columns = pd.Index([h if names[str(h)][0] == str(h) else names[str(h)][0] for h in frame.columns])
    for first, *others in names.values():
        for name in others:
            frame[name] = frame[first]
    return frame


def spare(name: str, taken: Collection[Any] = ()) -> str:
    """What a column is called when the trace needs its name for another."""
    name += "_in_file"
    return spare(name, taken) if name in taken else name


def set_aside(frame: pd.DataFrame, name: str) -> None:
    if name in frame:
        other = spare(name, frame.columns)
        frame.columns = pd.Index([other if header == name else header for header in frame.columns])


def printable(header: str) -> str:
    return header if header.isprintable() and len(header) <= 60 else shown(header)


def listed(frame: pd.DataFrame) -> str:
    return first_few([printable(str(header)) for header in frame.columns], 30)
