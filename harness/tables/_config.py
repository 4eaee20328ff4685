"""The keys of `domain=table`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from harness._errors import InputError, shown
from harness._keys import Key
from harness.tables._names import COLUMN_KEYS
from harness.tables._reading import Reading
from harness.tables._spec import TableSpec


@dataclass
class TableConfig:
    """The `domain.*` keys; see docs/tables.md.

    A column key names the header to read that column from. Unset, it looks for the key's own name;
    empty, it says that the file's column of that name is something else.
    """

    path: str | None = None

    group: str | None = None
    success: str | None = None
    prediction: str | None = None
    label: str | None = None
    confidence: str | None = None
    id: str | None = None
    parent: str | None = None
    cluster: str | None = None
    role: str | None = None

    confidence_scale: str = "auto"
    decimal: str = "auto"
    encoding: str | None = None
    sheet: str | None = None
    split: str | None = None
    subset: str | None = None

    # A header, a pattern or a list of headers.
    probabilities: Any = None
    classes: Any = None
    logits: bool = False
    rows: str | None = None
    # False for a file with no header row, or the headers that it lacks.
    header: Any = True
    labels_path: str | None = None
    labels_id: str | None = None
    multi_label: bool = False


@dataclass
class Later(TableConfig):
    """The user's keys for rows that come after a certificate. Its `reading` supplies what they leave unsaid."""

    reading: Reading = Reading()  # noqa: RUF009


def remembered(config: TableConfig, reading: Reading | Mapping[str, Any]) -> TableConfig:
    """`config`, for rows that are to be read as a certificate's were."""
    if isinstance(config, Later):
        return config
    reading, said = Reading.of(reading), columns_of(config)
    # The user's way of telling the outcome or the confidence replaces the certificate's.
    replaced = {*said, *(("success", "label") if said.get("success") or said.get("label") else ())}
    replaced |= {"confidence"} if config.probabilities is not None else set()
    columns = {name: header for name, header in reading.columns.items() if name not in replaced}
    keys = {key.name: getattr(config, key.name) for key in fields(TableConfig)}
    return Later(**keys, reading=replace(reading, columns=columns))


def columns_of(config: TableConfig) -> dict[str, str]:
    return {key: str(header) for key in COLUMN_KEYS if (header := getattr(config, key)) is not None}


def spec_of(config: TableConfig) -> TableSpec:
    """What a file's reader must know. For later rows it covers each header that they may turn out to have."""
    columns = columns_of(config)
    if columns.get("success") and columns.get("label"):
        raise InputError(
            f"Give {Key('domain.success')}, or {Key('domain.prediction')} and {Key('domain.label')}, but not both.",
            kind="two_outcomes",
        )
    header = config.header
    spec = TableSpec(
        columns,
        config.encoding,
        config.decimal,
        config.confidence_scale,
        config.sheet,
        config.split,
        config.subset,
        probabilities=_headers("probabilities", config.probabilities),
        rows=config.rows or None,
        header=header if isinstance(header, bool) else _headers("header", header) or False,
    )
    if not isinstance(config, Later):
        return spec
    reading = config.reading
    recipe, scale = reading.probabilities or reading.multi_label, spec.confidence_scale
    recalled = [*(recipe.columns or recipe.classes), "probabilities"] if recipe and recipe.classes else []
    return replace(
        spec,
        columns={**reading.columns, **columns},
        optional=frozenset(
            [*reading.columns, *(key for key in ("rows", "probabilities") if getattr(config, key) is None)]
        ),
        probabilities=spec.probabilities or recalled,
        rows=reading.rows if config.rows is None else spec.rows,
        confidence_scale="as_is" if (scale, reading.scale) == ("auto", "as_is") else scale,
        was_percent=reading.scale == "percent",
        later=True,
    )


def _headers(key: str, value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    headers = [value] if isinstance(value, str | int) else value
    ordered = hasattr(headers, "__len__") and not isinstance(headers, Mapping | set)
    if not ordered or not len(headers) or not all(str(header).strip() for header in headers):
        raise InputError(f"{Key(f'domain.{key}')} takes a header or a list of headers; got {shown(value)}.")
    return tuple(str(header).strip() for header in headers)
