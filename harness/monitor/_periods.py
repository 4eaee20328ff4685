"""Calendar periods, in UTC. A period is known by its number, counted from the one that began 1970."""

import numpy as np
import pandas as pd

from harness._pandas import TEXT
from harness._types import Ints
from harness.trace._values import header_key, numbers, texts

FREQUENCIES = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
TIME_COLUMNS = ("time", "timestamp", "date", "datetime")
NO_PERIOD = -(2**31)
# Other numbers are durations or counters more often than times. This is 1973 to 2286, in seconds.
_EARLIEST, _LATEST = 1e8, 1e10


def time_column(frame: pd.DataFrame, named: str | None) -> pd.Series | None:
    """The column that was named or, if none was, the first with a usual name that holds a time.

    If none does, it is one that was meant to, so that the user hears of it. Numbers under `time` may be durations.
    """
    keys = [header_key(str(header)) for header in frame.columns]
    names = TIME_COLUMNS if named is None else [header_key(named)]
    found = {name: frame.iloc[:, keys.index(name)] for name in names if name in keys}
    if named is None and (len(found) > 1 or "time" in found):
        for cells in found.values():
            if (periods(cells.dropna()[:100], "year") != NO_PERIOD).any():
                return cells
        if "time" in found and not np.isnan(numbers(found["time"].dropna()[:100])).all():
            del found["time"]
    return next(iter(found.values()), None)


def periods(cells: pd.Series, length: str) -> Ints:
    """The period of each time, or NO_PERIOD. 03/04/2026 has none, since it could be March or April.

    >>> found = periods(pd.Series(["2026-03-31T23:30-02:00", "20260331", 1775000000, "03/04/2026"]), "month")
    >>> [period_name(each, "month") for each in found[:3]], bool(found[3] == NO_PERIOD)
    (['2026-04', '2026-03', '2026-03'], True)
    """
    days, at = np.unique(_days(cells), return_inverse=True)
    known = (days >= np.datetime64("1800")) & (days < np.datetime64("2300"))
    found = np.full(days.size, NO_PERIOD, dtype=np.int32)
    found[known] = [pd.Period(str(day), FREQUENCIES[length]).ordinal for day in days[known]]
    return found[at]


def period_name(number: int, length: str) -> str:
    return str(pd.Period(ordinal=int(number), freq=FREQUENCIES[length]))


def _days(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "iuf":
        return _from_numbers(numbers(cells))
    if cells.dtype.kind == "M":
        return _in_utc(cells)
    at, names = texts(cells)
    written = pd.Series([*names, None], dtype=TEXT).str.strip()
    plain = written.str.fullmatch(r"\d+(\.\d*)?").to_numpy(dtype=bool)
    days = _in_utc(written.where(written.str.match(r"\d{4}[-/]\d")))
    days[plain] = _from_numbers(written[plain].astype(float).to_numpy())
    return days[at]


def _in_utc(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind != "M":
        cells = cells.str.removesuffix(" UTC")
    times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    return times.dt.tz_localize(None).to_numpy().astype("datetime64[D]")


def _from_numbers(values: np.ndarray) -> np.ndarray:
    """A date written as 20260331, or the seconds since 1970, or thousandths, millionths or billionths of them."""
    days = np.full(values.size, "NaT", dtype="datetime64[D]")
    for scale in (1, 1e3, 1e6, 1e9):
        fits = (values >= _EARLIEST * scale) & (values < _LATEST * scale)
        days[fits] = (values[fits] // (86_400 * scale)).astype(np.int64).astype("datetime64[D]")
    if (digits := (values >= 1e7) & (values < _EARLIEST)).any():
        dates, at = np.unique(values[digits].astype(np.int64), return_inverse=True)
        read = pd.to_datetime(dates.astype(str), format="%Y%m%d", errors="coerce")
        days[digits] = read.to_numpy().astype("datetime64[D]")[at]
    return days
