"""All that a monitor knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from harness.monitor._betting import Tally
from harness.monitor._clusters import Waiting
from harness.monitor._history import History
from harness.monitor._production import Production
from harness.monitor._repeats import Memory
from harness.monitor._warnings import Window


@dataclass(frozen=True)
class Alarm:
    """The first time that one test fired.

    Attributes:
        test: "unit"; "pooled", for the error of all units together; or the paper's "serve_rate".
        unit: The unit. For "pooled" it is the one with most evidence against it, a hint and not a finding.
        row: The row's index label in what was fed; for a file, its line.
        id: The row's id, if it has one.
        position: How many distinct rows the monitor had been fed by then.
    """

    test: str
    unit: str | None
    row: str
    id: str | None
    position: int


@dataclass(frozen=True)
class Trail:
    """One test's past, for the report. A point is (outcomes counted, rows fed, log evidence)."""

    points: tuple[tuple[int, int, float], ...] = ()
    peak: tuple[int, int, float] = (0, 0, 0.0)


@dataclass(frozen=True, eq=False)
class State:
    """All that a monitor's file holds.

    Attributes:
        certificate: Its digest.
        units: A tally for each unit of the certificate, in its order.
        rows, served, labelled: Distinct rows fed, those served, and the outcomes counted.
        trails: The past of each test that has run, under its unit's index or -1 for the pooled one.
        production: None unless the monitor draws audits.
    """

    certificate: str
    method: str
    level: float
    units: tuple[Tally, ...]
    history: History
    pooled: Tally = field(default_factory=Tally)
    rows: int = 0
    served: int = 0
    labelled: int = 0
    has_ids: bool = False
    alarms: tuple[Alarm, ...] = ()
    window: Window = field(default_factory=Window)
    memory: Memory = field(default_factory=Memory)
    wait: int | None = None
    waiting: Waiting = field(default_factory=Waiting)
    trails: Mapping[int, Trail] = field(default_factory=dict)
    production: Production | None = None
