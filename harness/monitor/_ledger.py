"""The counts that a statement rests on: what was served and audited, by period, unit and audit rate.

A statement runs up to the last feed before the first that has an open audit. Whichever feed that is, the bound
holds there, since it holds after every feed at once. So it does not matter why some answers are slow.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from harness._types import Floats, Ints
from harness.monitor._bound import Stake, most_errors
from harness.monitor._periods import NO_PERIOD

_KEYS = ("feed", "period", "unit", "rate")
_COUNTS = ("served", "audited", "errors", "given_up")
# `feed` is 0 for what the statement covers. Later feeds are filed under the last one, up to themselves, that has
# an open audit: the statement will take them in together. A unit of -1 is for served rows in no unit.
CELL = np.dtype(
    [*((name, "<i4") for name in _KEYS[:3]), ("rate", "<f8"), *((name, "<i8") for name in _COUNTS)]
)
MOST_PERIODS = 1100
# A forecast of a unit's errors starts from its target, which counts for this many audits.
_PRIOR_AUDITS = 10


@dataclass(frozen=True, eq=False)
class Line:
    """One unit, since the start or in one period. `cells` has its counts, one for each audit rate."""

    period: int | None
    unit: int
    level: float
    stake: Stake
    cells: np.ndarray

    def total(self, count: str) -> int:
        return int(self.cells[count].sum())

    @property
    def most_errors(self) -> int:
        return most_errors(self.stake, self.level, *(self.cells[name] for name in ("rate", *_COUNTS[:3])))

    @property
    def precision(self) -> float | None:
        """An estimate, in which an audit stands for 1 / rate outputs."""
        audited, errors = ((self.cells[name] / self.cells["rate"]).sum() for name in ("audited", "errors"))
        return float(1 - errors / audited) if audited else None


@dataclass(frozen=True, eq=False)
class Ledger:
    """The counts behind a statement, and the bets of each of its bounds.

    Attributes:
        stakes: By period and unit. Under NO_PERIOD are those of the statement since the start.
        dropped: The latest period that was dropped to bound the state. Its rows now count only since the start.
    """

    cells: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=CELL))
    stakes: Mapping[tuple[int, int], Stake] = field(default_factory=dict)
    dropped: int = NO_PERIOD

    def serving(
        self, feed: int, period: Ints, unit: Ints, rates: Floats, alphas: Floats, delta: float
    ) -> "Ledger":
        """With a feed's served rows. No coin of theirs is known here, so none can shape a stake.

        `rates` has the audit rate of each unit, and then that of rows in none.
        """
        key, served = np.unique((period.astype(np.int64) << 32) + unit + 1, return_counts=True)
        units = (key & 0xFFFFFFFF) - 1
        added = cells(key.size, feed=feed, period=key >> 32, unit=units, rate=rates[units], served=served)
        ledger, stakes = replace(self, cells=np.append(self.cells, added)), dict(self.stakes)
        for when, which, rate in added[["period", "unit", "rate"]].tolist():
            stakes.setdefault((NO_PERIOD, which), Stake(rate))
            if when > self.dropped and (when, which) not in stakes:
                forecast = ledger._errors_forecast(when, which, alphas[which]) if which >= 0 else 0
                level = unit_level(delta, alphas.size)
                stakes[when, which] = Stake.for_errors(rate, forecast, level) if forecast else Stake(rate)
        known = sorted({when for when, _ in stakes} - {NO_PERIOD}) if len(stakes) > MOST_PERIODS else []
        dropped = known[-MOST_PERIODS - 1] if len(known) > MOST_PERIODS else self.dropped
        kept = {key: stake for key, stake in stakes.items() if not NO_PERIOD < key[0] <= dropped}
        return Ledger(ledger.cells, kept, dropped)

    def filed(self, answered: np.ndarray, open_feeds: Ints) -> "Ledger":
        """With the changes that answers make to the counts. `open_feeds`, in rising order, still have open audits."""
        every = np.append(self.cells, answered)
        every["feed"] = np.append(0, open_feeds)[np.searchsorted(open_feeds, every["feed"], side="right")]
        every["period"][every["period"] <= self.dropped] = NO_PERIOD
        return replace(self, cells=_summed(every))

    @property
    def pending(self) -> int:
        """The served outputs that the statement does not cover yet."""
        return int(self.cells["served"][self.cells["feed"] > 0].sum())

    @property
    def dated(self) -> bool:
        return bool((self.cells["period"] != NO_PERIOD).any())

    @property
    def undated(self) -> int:
        """The outputs that the statement covers, and that are in none of its periods."""
        return int(
            self.cells["served"][(self.cells["feed"] == 0) & (self.cells["period"] == NO_PERIOD)].sum()
        )

    def lines(self, units: int, delta: float) -> Iterator[Line]:
        """Each unit since the start, and then period by period. Rows in no unit have a line where there are any."""
        covered = self.cells[self.cells["feed"] == 0]
        whole = covered.copy()
        whole["period"] = NO_PERIOD
        found = _split(np.append(_summed(whole), covered[covered["period"] != NO_PERIOD]))
        keys = {*found, *((NO_PERIOD, unit) for unit in range(units))}
        for period, unit in sorted(keys, key=lambda key: (key[0], key[1] % (units + 1))):
            yield Line(
                None if period == NO_PERIOD else period,
                unit,
                unit_level(delta, units) if unit >= 0 else 0.0,
                self.stakes.get((period, unit), Stake(1.0)),
                found.get((period, unit), covered[:0]),
            )

    def _errors_forecast(self, period: int, unit: int, alpha: float) -> float:
        """As many as in the period before. 0 if that was the first, which may have been a part of one."""
        own = self.cells[self.cells["unit"] == unit]
        before, so_far = (own["served"][own["period"] == each].sum() for each in (period - 1, period))
        if not before or not (own["period"] == period - 2).any():
            return 0.0
        error = (own["errors"].sum() + _PRIOR_AUDITS * alpha) / (own["audited"].sum() + _PRIOR_AUDITS)
        return float(max(before, so_far) * error)


def unit_level(delta: float, units: int) -> float:
    """Every unit has a share, certified or not, since a log may say that it served."""
    return delta / units


def cells(size: int, **columns: np.ndarray | int) -> np.ndarray:
    made = np.zeros(size, dtype=CELL)
    for name, values in columns.items():
        made[name] = values
    return made


def _firsts(ordered: np.ndarray, keys: tuple[str, ...]) -> Ints:
    changes = np.any([ordered[name][1:] != ordered[name][:-1] for name in keys], axis=0)
    return np.flatnonzero(np.append(True, changes)[: ordered.size])


def _summed(every: np.ndarray) -> np.ndarray:
    """One cell for each key, in the keys' order."""
    every = every[np.lexsort([every[name] for name in reversed(_KEYS)])]
    first = _firsts(every, _KEYS)
    summed = every[first]
    for name in _COUNTS:
        summed[name] = np.add.reduceat(every[name], first)
    return summed


def _split(ordered: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    parts = np.split(ordered, _firsts(ordered, ("period", "unit"))[1:])
    return {(int(part["period"][0]), int(part["unit"][0])): part for part in parts if part.size}
