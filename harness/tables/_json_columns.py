"""One JSON object that holds a whole table by its columns, as pandas, MLflow and a Trainer write it."""

from collections.abc import Iterable
from typing import Any

from harness._errors import InputError
from harness._files import StrPath
from harness.tables._spec import Say, TableSpec, distinct_headers, not_columns, usual_length

Rows = Iterable[dict[str, Any]]


def rows_in(whole: dict[str, Any], path: StrPath, spec: TableSpec, say: Say) -> Rows | None:
    """The rows of `whole`; None if it is no such table."""
    headers, data = whole.get("columns"), whole.get("data")
    if isinstance(headers, list) and isinstance(data, list) and all(isinstance(row, list) for row in data):
        return _split(distinct_headers(list(map(str, headers)), spec, path), data, path)
    if len(whole) > 1 and all(isinstance(each, dict) for each in whole.values()):
        return _keyed(whole, spec)
    return _listed(whole, spec, say)


def _split(headers: list[str], data: list[list[Any]], path: StrPath) -> Rows:
    for at, cells in enumerate(data, 1):
        if len(cells) != len(headers):
            raise InputError(
                f"{path}, row {at}: expected {len(headers)} cells but found {len(cells)}. Complete or delete it.",
                kind="ragged",
            )
        yield dict(zip(headers, cells, strict=True))


def _keyed(whole: dict[str, dict[str, Any]], spec: TableSpec) -> Rows | None:
    """An object for each column, or one for each row. The keys of the rows become the column `index`."""
    inner = list(dict.fromkeys(key for each in whole.values() for key in each))
    if 2 * sum(map(len, whole.values())) <= len(whole) * len(inner):
        return None
    for names_a_column in (
        lambda keys: not all(map(str.isdecimal, keys)),
        lambda keys: any(map(spec.names_of, keys)),
    ):
        if names_a_column(whole) and not names_a_column(inner):
            return ({"index": key} | {name: cells.get(key) for name, cells in whole.items()} for key in inner)
        if names_a_column(inner) and not names_a_column(whole):
            return ({"index": key} | row for key, row in whole.items())
    return None


def _listed(whole: dict[str, Any], spec: TableSpec, say: Say) -> Rows | None:
    """A list for each column, perhaps beside a summary."""
    lists = {key: each for key, each in whole.items() if isinstance(each, list)}
    needed = [key for key in whole if spec.needs(key) and spec.raw is not True]
    count = usual_length(lists, spec)
    columns = {key: each for key, each in lists.items() if len(each) == count}
    others = [key for key in whole if key not in columns]
    if count < 2 or not (len(columns) > 1 or any(isinstance(each[0], list) for each in columns.values())):
        return None
    if others and _is_one_row(columns, [key for key in others if key in needed], spec):
        return None
    if others:
        say(not_columns("Values", count, others))
    return (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))


def _is_one_row(lists: dict[str, list[Any]], plain: list[str], spec: TableSpec) -> bool:
    """A lone row has a plain value to be decided by, or a flat list of probabilities with no column beside it."""
    asked = [key for key in lists if spec.needs(key)]
    flat = len(asked) == 1 and spec.holds_probabilities(asked[0]) and not isinstance(lists[asked[0]][0], list)
    return flat or any(spec.names_of(key) != ("id",) for key in plain)
