"""`harness.shift_study`: what a shift in traffic does to a gate, and what each repair costs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from harness._checks import probability, whole
from harness._errors import InputError
from harness._keys import Key, public
from harness._notes import Note, Severity, as_notes, warn
from harness._result import Result
from harness.certifying._arguments import Progress, declared, listed, settings_of
from harness.certifying._settings import Settings, evidence
from harness.plan._spec import Planner, Target
from harness.shift._stratum import choose_stratum
from harness.shift._study import DEPLOY_SHARE, Study, summary
from harness.trace._rows import SHIFTED, SPARE, Labelled
from harness.trace._split import independent_roles, random_for
from harness.trace._trace import Trace
from harness.trace._values import text

_STEPS = (0.1, 0.2, 0.3)
_SEVERITIES = (0.025, 0.05, 0.1)
_DEFAULT_MOST_LABELS = 20_000
_MOST_LABELS = 10_000_000


class Basis(NamedTuple):
    """What a study was made from, for its report."""

    target: Target
    rows: int
    provenance: Mapping[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class ShiftStudy(Result):
    """What `shift_study` found.

    Attributes:
        stratum: The rows that grow more common, in words.
        prevalence: Their share before any shift.
        labels: The labels that each certificate had.
        repeats: How often the rows were split into pools.
        runs: A line for each repeat, scenario and arm.
        notes: Sentences about the rows.
        warnings: What to look at before trusting the figures.
    """

    _view = "shift"

    stratum: str
    prevalence: float
    labels: int
    repeats: int
    runs: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[Note, ...]
    _basis: Basis

    def table(self) -> pd.DataFrame:
        """A line for each scenario and arm, with means over the repeats."""
        return summary(self.runs)

    def __repr__(self) -> str:
        return f"ShiftStudy(stratum={self.stratum!r}, labels={self.labels}, repeats={self.repeats})"


def basis_of(found: ShiftStudy) -> Basis:
    return found._basis


@public
def shift_study(
    data: Any,
    tau: float = 0.9,
    delta: float = 0.1,
    units: int | str = "auto",
    planner: str | Planner = "sequence",
    groups: Iterable[object] | None = None,
    seed: int = 0,
    *,
    column: str | None = None,
    value: object = None,
    prevalences: Iterable[float] | None = None,
    severities: Iterable[float] | None = None,
    labels: int | None = None,
    repeats: int = 10,
    progress: Progress | None = None,
    **settings: Any,
) -> ShiftStudy:
    """Shift labelled rows on purpose, and measure the old gate beside three repairs. This is no certificate.

    Args:
        data: Labelled rows, as `certify` takes them.
        column: With `value`, the rows that grow more common. By default, the groups with most errors.
        prevalences: The shares of traffic that those rows grow to.
        severities: The shares of confident right outputs that turn wrong.
        labels: The labels for each certificate; by default four fifths of the rows, up to 20,000.
        repeats: How many times the rows are split and drawn.
        progress: Called with the steps done and the steps in all.
        **settings: Any other argument of `certify`, such as `signals`, but not `mix`.
    """
    arguments = settings | {"tau": tau, "delta": delta, "units": units, "groups": groups, "seed": seed}
    chosen = settings_of(planner, arguments)
    if chosen.mix is not None:
        raise InputError(
            f"mix does nothing in a shift study, which makes its own mixes. Use {Key('task.prevalences')}.",
            kind="idle_mix",
        )
    shifts = Shifts(column, None if value is None else text(value), prevalences, severities, labels, repeats)
    found = study_shifts(declared(data, arguments), chosen, shifts, progress)
    warn(found.warnings)
    return found


@dataclass(frozen=True)
class Shifts:
    """The arguments of `shift_study` that `certify` does not have."""

    column: str | None
    value: str | None
    prevalences: Iterable[float] | None
    severities: Iterable[float] | None
    labels: int | None
    repeats: int


def study_shifts(trace: Trace, settings: Settings, asked: Shifts, progress: Progress | None) -> ShiftStudy:
    repeats = whole("task.repeats", asked.repeats, 1)
    severities = _shares("task.severities", asked.severities, _SEVERITIES)
    study, stratum, notes = _study(trace, settings, asked)
    source, rows = study.prevalence, study.data.rows
    steps = [step if source < _STEPS[0] else source + step * (1 - source) for step in _STEPS]
    prevalences = _shares("task.prevalences", asked.prevalences, steps)
    if not prevalences and not severities:
        raise InputError(
            f"{Key('task.prevalences')} and {Key('task.severities')} are both empty. Leave one out for its default."
        )
    every = as_notes([*trace.notes, *notes])
    return ShiftStudy(
        stratum,
        source,
        study.labels,
        repeats,
        study.runs(study.scenarios(prevalences, severities), repeats, settings.seed, progress),
        notes=tuple(note for note in every if note.severity < Severity.WARNING),
        warnings=tuple(note for note in every if note.severity >= Severity.WARNING),
        _basis=Basis(settings.target, len(rows), trace.provenance),
    )


def _shares(key: str, given: object, default: Iterable[float]) -> list[float]:
    return [probability(key, each) for each in listed(default if given is None else given) or ()]


def _study(trace: Trace, settings: Settings, asked: Shifts) -> tuple[Study, str, list[str]]:
    data = evidence(trace, settings)[0]
    role = independent_roles(data, random_for(settings.seed, "shift clusters"))
    pool = (role != SPARE) & (role != SHIFTED)
    if not pool.any():
        raise InputError("Every row has the role 'shifted'. Leave role empty on the rows to study.")
    marked, stratum = choose_stratum(trace.frame, data, pool, asked.column, asked.value)
    rows = data.rows.take(pool)
    labels = min(round((1 - DEPLOY_SHARE) * len(rows)), _DEFAULT_MOST_LABELS)
    if asked.labels is not None:
        labels = whole("task.labels", asked.labels, 1)
        if labels > _MOST_LABELS:
            raise InputError(f"{Key('task.labels')} can be at most {_MOST_LABELS:,}; got {labels:,}.")
    notes: list[str] = list(data.notes)
    for kind, why in (SHIFTED, "have the role 'shifted'"), (SPARE, "share a cluster with a drawn row"):
        if left := int((role == kind).sum()):
            notes.append(Note("rows_set_aside", f"{left:,} rows {why} and take no part."))
    # The trace is the whole population here, so its groups are known apart from any sample.
    groups = data.groups or tuple(rows.present())
    population = Labelled(rows, groups=groups, parents=data.parents)
    return Study(population, marked, settings.target, settings.planner, labels), stratum, notes
