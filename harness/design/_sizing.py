"""`harness.size`: how many labels a guarantee needs, before they are bought."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from harness import _checks
from harness._errors import InputError, shown, unknown
from harness._keys import Key, public
from harness._notes import Note, warn
from harness._result import Result
from harness._types import Floats
from harness.certificate._diagnosis import round_up
from harness.certifying._arguments import Progress, declared, listed, parted, settings_of
from harness.certifying._pipeline import Run
from harness.certifying._settings import Settings, evidence
from harness.design._audit import Audit, audit_needs
from harness.design._size import MOST_LABELS, Assumed, Needs, Pilot
from harness.plan._spec import Planner, Target, refuse_too_many_units
from harness.trace._items import MULTI_LABEL
from harness.trace._rows import CERTIFY, PLAN
from harness.trace._trace import Trace

Rates = float | Iterable[float] | Mapping[str, float] | None
_PILOT_MARGIN = 0.02
_LADDER = [250 * 2**step for step in range(10)]


class Basis(NamedTuple):
    """What a size was found from, for its report. `hopeless` says that some unit's assumed error misses its target."""

    target: Target
    audit: Audit | None
    hopeless: bool = False
    pilot_rows: int | None = None
    provenance: Mapping[str, Any] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Result):
    """What `size` found.

    Attributes:
        labels: The labels with which all units certify at once with `probability`; None if no number was found.
        probability: The chance that was asked for.
        units: The number of units.
        curve: What each number of labels buys: the expected coverage, and the chances of certifying. From a pilot,
            `campaign_coverage` is the coverage if a `Campaign` chooses as many labels, up to 20,000, from a large pool.
        notes: Sentences about the pilot's rows.
        warnings: What to look at before trusting the answer.
    """

    _view = "size"

    labels: int | None
    probability: float
    units: int
    curve: pd.DataFrame
    _lines: pd.DataFrame
    _basis: Basis
    notes: tuple[Note, ...] = ()
    warnings: tuple[Note, ...] = ()

    @property
    def audit_rate(self) -> float | None:
        """The share of served outputs that a `Monitor` should audit, if `traffic` was given and any rate will do."""
        return audit.rate if (audit := self._basis.audit) else None

    def table(self) -> pd.DataFrame:
        """A line a unit or, from a pilot, a line a group, with the labels that it needs."""
        return self._lines.copy()

    def __repr__(self) -> str:
        return f"Sizing(labels={self.labels}, units={self.units}, probability={self.probability:g})"


def basis_of(found: Sizing) -> Basis:
    return found._basis


@public
def size(
    data: Any = None,
    tau: float = 0.9,
    delta: float = 0.1,
    units: int | str = "auto",
    planner: str | Planner = "sequence",
    groups: Iterable[object] | None = None,
    seed: int = 0,
    *,
    errors: Rates = None,
    shares: Rates = None,
    served: Rates = None,
    probability: float = 0.8,
    labels: Iterable[int] | None = None,
    repeats: int = 20,
    traffic: int | None = None,
    margin: float | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Sizing:
    """How many labels it takes to certify every unit: exactly from assumed rates, or from a pilot by simulation.

    Args:
        data: A pilot: labelled rows, as `certify` takes them. Leave it out to assume `errors` instead.
        tau, delta, units, planner, groups, seed: As for `certify`.
        errors: The error among what each unit serves: one number for all, a list, or a mapping by name.
        shares: Each unit's share of traffic; equal by default.
        served: The share of its traffic that each unit would serve; all of it by default.
        probability: The chance wanted that all units certify.
        labels: The numbers of labels on the curve.
        repeats: The plans simulated from a pilot at each of them.
        traffic: The outputs, served or not, that a monitor's statement will cover. It gives the `audit_rate`.
        margin: How far the statement's bound may fall below a unit's true precision. By default, as far as the
            unit's target with assumed rates, and 0.02 with a pilot.
        progress: Called with the steps done and the steps in all.
        **settings: Any other argument of `certify`, such as `signals`.

    >>> size(errors=0.05, units=50, delta=0.05).table()["served_rows"][0].item()
    450
    """
    if (errors is None) == (data is None):
        raise InputError(
            "size needs either assumed rates, such as errors=[0.03, 0.05], shares=[0.7, 0.3], or a pilot's "
            "labelled rows as its first argument; and not both.",
            kind="rates_or_pilot",
        )
    arguments = settings | {"tau": tau, "delta": delta, "units": units, "groups": groups, "seed": seed}
    chosen, trace = settings_of(planner, arguments), None if data is None else declared(data, arguments)
    asked = Question(errors, shares, served, probability, labels, repeats, traffic, margin)
    found = find_size(trace, chosen, asked, progress)
    warn(found.warnings)
    return found


@dataclass(frozen=True)
class Question:
    """The arguments of `size` that `certify` does not have."""

    errors: Any = None
    shares: Any = None
    served: Any = None
    probability: float = 0.8
    labels: Any = None
    repeats: int = 20
    traffic: int | None = None
    margin: float | None = None


def find_size(trace: Trace | None, settings: Settings, asked: Question, progress: Progress | None) -> Sizing:
    chance = _checks.probability("task.probability", asked.probability)
    ladder = sorted({_checks.whole("task.labels", labels, 10) for labels in listed(asked.labels) or ()})
    if ladder and ladder[-1] > MOST_LABELS:
        raise InputError(f"{Key('task.labels')} can be at most {MOST_LABELS:,}.")
    if asked.traffic is not None:
        _checks.whole("task.traffic", asked.traffic, 1)
    if asked.margin is not None:
        _checks.probability("task.margin", asked.margin)
        if asked.traffic is None:
            raise InputError(
                f"{Key('task.margin')} is for the audit rate, which needs {Key('task.traffic')} too.",
                kind="needs_traffic",
            )
    if trace is None:
        return _from_rates(settings, asked, chance, ladder)
    if asked.shares is not None or asked.served is not None:
        raise InputError(
            f"{Key('task.shares')} and {Key('task.served')} go with {Key('task.errors')}; a pilot has its own. "
            "Drop them."
        )
    return _from_pilot(trace, settings, asked, chance, ladder or _LADDER, progress)


def _from_rates(settings: Settings, asked: Question, chance: float, ladder: list[int]) -> Sizing:
    target = settings.target
    names, errors, shares, served = _assumptions(asked, target.units)
    own = target.targets or {}
    for name in own.keys() - set(names):
        raise InputError(
            f"{unknown('unit in targets:', name, names)} To name the units, give their rates by name, "
            f"as in {Key('task.errors', {'refund': 0.005, 'search': 0.05})}."
        )
    if target.recall:
        raise InputError(
            "recall depends on how the score ranks the rows, so it takes a pilot, not assumed rates."
        )
    alphas = np.array([1 - own.get(name, target.tau) for name in names])
    assumed = Assumed(shares * served, errors, target, settings.planner, alphas)
    needs = assumed.size(names, chance)
    if ladder:
        needs = replace(needs, curve=[assumed.outlook(labels) for labels in ladder])
    lines = {
        "unit": names,
        "share": shares,
        "error": errors,
        **({"tau": [own.get(name, target.tau) for name in names]} if own else {}),
        "served_rows": _counts(assumed.served_needed(chance)),
        "served_rows_stable": _counts(assumed.served_needed(chance, stable=True)),
        "labels_overall": _counts(needs.labels_each),
    }
    hopeless = bool((errors >= alphas - 1e-12).any())
    audit = None
    if asked.traffic is not None:
        audit = audit_needs(
            asked.traffic, shares * served, errors, asked.margin or alphas - errors, target.delta
        )
    basis = Basis(target, audit, hopeless)
    return Sizing(needs.labels_all, chance, needs.units, _curve(needs), pd.DataFrame(lines), basis)


def _from_pilot(
    trace: Trace,
    settings: Settings,
    asked: Question,
    chance: float,
    ladder: list[int],
    progress: Progress | None,
) -> Sizing:
    repeats, data = _checks.whole("task.repeats", asked.repeats, 1), evidence(trace, settings)[0]
    target = settings.target.given(data.rows.signals)
    run = Run(data, settings.planner, settings.seed)
    plan = run.plan(target)
    target = replace(target, units=len(plan.units)) if target.units == "auto" else target
    rows = data.rows.take(run.split.mask(PLAN) | run.split.mask(CERTIFY))
    pilot = Pilot(replace(data, rows=rows), target, settings.planner, settings.seed, repeats)
    # A campaign takes no floor on recall, no mix and no items with several outputs.
    possible = target.recall is None and settings.mix is None and MULTI_LABEL not in trace.provenance
    needs = pilot.size(ladder, chance, progress, campaign=possible)
    named = rows.among(needs.names)
    seen, wrong = (np.bincount(named.group, weights, len(needs.names)) for weights in (None, ~named.success))
    lines = {
        "group": needs.names,
        "pilot_rows": seen,
        "pilot_errors": wrong.astype(int),
        "labels_overall": _counts([labels and round_up(labels) for labels in needs.labels_each]),
    }
    (notes, warnings), audit = parted(trace, data), None
    if asked.traffic is not None:
        # A gate lowers its thresholds until a unit's error is near what its target allows.
        shares = np.bincount(plan.units_of(rows.names)[rows.group] + 1, minlength=len(plan.units) + 1)[
            1:
        ] / len(rows)
        coverage = max(point.coverage for point in needs.curve)
        margin = asked.margin or _PILOT_MARGIN
        audit = audit_needs(asked.traffic, shares * coverage, plan.alphas(target.tau), margin, target.delta)
    return Sizing(
        needs.labels_all and round_up(needs.labels_all),
        chance,
        needs.units,
        _curve(needs),
        pd.DataFrame(lines),
        Basis(target, audit, pilot_rows=len(rows), provenance=trace.provenance),
        notes,
        warnings,
    )


def _counts(numbers: Sequence[int | None]) -> Any:
    return pd.array(list(numbers), dtype="Int64")


def _curve(needs: Needs) -> pd.DataFrame:
    curve = pd.DataFrame(
        {
            "labels": point.labels,
            "expected_coverage": point.coverage,
            "mean_unit_availability": point.each.mean(),
            "lowest_unit_availability": point.each.min(),
            "all_certify": point.every,
        }
        for point in needs.curve
    )
    chosen = np.array([point.chosen for point in needs.curve], dtype=float)
    return curve if np.isnan(chosen).all() else curve.assign(campaign_coverage=chosen)


def _assumptions(asked: Question, units: int | str) -> tuple[list[str], Floats, Floats, Floats]:
    """Each unit's name, error, share of traffic and share served."""
    given = {key: getattr(asked, key) for key in ("errors", "shares", "served")}
    names: list[str] = []
    for key, rates in given.items():
        # A Series of rates by group is a mapping too, though it does not say so.
        if isinstance(rates, Mapping) or (
            isinstance(rates, pd.Series) and rates.index.dtype.kind not in "iu"
        ):
            by_name = {str(name): rate for name, rate in rates.items()}
            names = names or list(by_name)
            if by_name.keys() != set(names):
                odd = min(by_name.keys() ^ set(names))
                raise InputError(
                    f"{Key(f'task.{key}')} must name the same units as the others, and differs at {shown(odd)}.",
                    kind="units_differ",
                )
            given[key] = [by_name[name] for name in names]
    checked = {key: _rates(key, rates) for key, rates in given.items()}
    count = units if isinstance(units, int) else max(rates.size for rates in checked.values())
    refuse_too_many_units(count)
    for key, rates in checked.items():
        if rates.size not in (1, count):
            raise InputError(
                f"{Key(f'task.{key}')} has {rates.size} numbers for {count} units. Give one, or one a unit."
            )
    if names and len(names) != count:
        raise InputError(f"The rates name {len(names)} of the {count} units. Name them all, or none.")
    errors, shares, served = (np.broadcast_to(rates, count) for rates in checked.values())
    return names or [f"unit {index + 1}" for index in range(count)], errors, shares / shares.sum(), served


def _rates(key: str, given: object) -> Floats:
    values = listed(1.0 if given is None else given) or []
    if values and all(type(rate) in (int, float) for rate in values):
        rates = np.array(values, dtype=float)
        if np.all(
            (rates >= 0 if key == "errors" else rates > 0) & (rates <= (1e15 if key == "shares" else 1))
        ):
            return rates
    allowed = {"errors": "from 0 to 1", "shares": "above 0", "served": "above 0 and at most 1"}[key]
    raise InputError(
        f"{Key(f'task.{key}')} must be a number {allowed}, or a list of them; got {shown(given)}.",
        kind="not_rates",
    )
