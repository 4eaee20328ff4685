"""The table domain: the user's own file, with its columns mapped to the trace's."""

from dataclasses import dataclass

from harness.plugin import Domain, Trace, hookimpl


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


def make_trace(config: TableConfig) -> Trace:
    from harness_plugins.table._trace import table_trace

    return table_trace(config)


@hookimpl
def harness_domains() -> list[Domain]:
    summary = "Your own CSV, JSON Lines, Parquet or xlsx file, or a Hugging Face dataset."
    return [Domain("table", TableConfig, make_trace, summary)]
