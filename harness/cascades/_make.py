"""`harness.cascade`: plan on some items, freeze the policy, and hand its answers to the ordinary certifier."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._files import plain
from harness._keys import Key, public
from harness._notes import Note, as_notes, warn
from harness._types import Ints
from harness.cascades._cascade import Cascade
from harness.cascades._costs import Costs, Share
from harness.cascades._design import Design
from harness.cascades._doubts import failures, leaks
from harness.cascades._inputs import Declared, declared_for, fewest_units, labelled_items, offered, review_of
from harness.cascades._join import Joined, by_model
from harness.cascades._outputs import Outputs
from harness.cascades._planning import Wish, plan
from harness.cascades._roles import Roles, salt_of
from harness.certificate._certificate import Certificate, record_of
from harness.certifying._account import ONE_TRY
from harness.certifying._arguments import settings_of
from harness.certifying._certify import certify_trace
from harness.certifying._settings import Settings
from harness.plan._spec import Planner, planning_rows
from harness.tables._sources import as_table, read_trace
from harness.trace._rows import CERTIFY, PLAN
from harness.trace._trace import Trace
from harness.trace._validate import as_trace

# A vote gains from labels for longer than one model's score does. Between a quarter and a half of the labels,
# benchmarks/cascade.py hardly changes. More items than the most add little but time.
_PLANNING_SHARE, _MOST_TO_PLAN = 1 / 3, 2_000


@public
def cascade(
    outputs: Any,
    prices: Mapping[str, Any] | str | None = None,
    review_cost: float | None = None,
    tau: float = 0.9,
    delta: float = 0.1,
    units: int | str | None = None,
    groups: Iterable[object] | None = None,
    seed: int = 0,
    *,
    targets: Mapping[str, float] | None = None,
    parents: Mapping[str, str] | None = None,
    signals: Sequence[str] | None = None,
    planner: str | Planner = "sequence",
    missing_outcome: str = "refuse",
    sampled: str = "clusters",
    **others: Any,
) -> Cascade:
    """Find which models to ask, in what order and when to stop, and certify the answers that this serves.

    Args:
        outputs: Several models' outputs on the same labelled items: a dict with a table for each model, or one
            table with a `model` column. A table is anything that `certify` takes, with `id`, `prediction`, `label`
            and any signals. Free text has `success` in place of the label. A missing row is a failed call.
        prices: For each model, the price of a call, the column that holds it, or a rate for each of some columns,
            as {"input_tokens": 1e-6, "output_tokens": 4e-6}. One column's name stands for all. With no prices and
            no `review_cost`, the cascade serves as much as it can.
        review_cost: What an item that is not served costs, in the money of the prices.
        tau: The precision to promise.
        delta: The chance that the promise is false for any certified unit.
        units: As for `certify`. By default one, or as few as `targets` and `parents` allow.
        groups: Every group that can occur. An item's group is the answer served, unless the tables have a `group`.
        seed: Fixes which items plan. Choose it before seeing results: each try spends delta again.
        targets: Another precision than `tau` for some groups or parents.
        parents: Each group's parent; groups with different parents are never merged.
        signals: The signal columns, of which each model uses those that it has. By default, the recognised ones.
        planner: As for `certify`. Its `share` is that of the labels that plan, by default a third.
        missing_outcome: "refuse", "failure", or "skip" if the labelled items were chosen at random.
        sampled: With a `cluster` column, whether whole "clusters" were sampled, or "rows" one by one.
        others: `unlisted` and `model` are as for `certify`. `recall` and `mix` are refused.

    Raises:
        InputError: For bad data or arguments, with the item and the fix.

    >>> label = np.arange(900) % 3
    >>> good = pd.DataFrame({"prediction": label, "label": label})
    >>> cascade({"good": good, "lazy": good.assign(prediction=0)}, {"good": 2, "lazy": 1}, review_cost=50).models
    ('good',)
    """
    arguments: dict[str, Any] = {
        "tau": tau,
        "delta": delta,
        "units": 1 if units is None else units,
        "seed": seed,
    }
    arguments |= {"targets": targets, "missing_outcome": missing_outcome, "sampled": sampled}
    made = make(
        outputs,
        settings_of(planner, arguments | others),
        Declared(prices, review_cost, signals, groups, parents, fewest_units=units is None),
    )
    warn(record_of(made.certificate).notes)
    return made


def make(outputs: Any, settings: Settings, declared: Declared) -> Cascade:
    """`cascade`, with its arguments gathered and its warnings left in the notes."""
    _refuse_unsupported(settings)
    traces = dict(sorted(by_model(outputs, lambda _, table: _read(table, declared.signals)).items()))
    joined, notes = Joined.of(traces).sorted(), list[Note]()
    models, review = offered(traces, declared, notes.append), review_of(declared)
    groups, parents = declared_for(traces, declared)
    if declared.fewest_units:
        # Until the planning items show the groups, "" stands for those with no target of their own.
        settings = fewest_units(settings, groups or parents or [""], parents)
    given = joined.outputs(models, notes.append)
    labelled, salt = labelled_items(joined, given, settings.missing_outcome), salt_of(given)
    notes += leaks(joined, models, given)
    roles = Roles.of(joined, settings.sampled, settings.seed, salt)

    units = {"auto": 1, "groups": len(groups or ()) or 1}.get(
        str(settings.target.units), settings.target.units
    )
    grouped = bool(groups or parents or settings.target.targets) or settings.target.units != 1
    wish = Wish(settings.target, int(units), grouped, parents or {}, review)
    for size in _planning_sizes(settings.planner, roles.draws, float(labelled.mean()), len(models)):
        role = roles.given(size)
        evidence = np.unique(roles.draw[labelled & (role == CERTIFY)]).size
        planning = joined.take(np.flatnonzero(labelled & (role == PLAN)))
        policy, read, commonest, settled = plan(planning, models, wish, evidence)
        if settled:
            break
    design = Design(policy, read, commonest, salt, size, groups, parents)

    arrays = joined.outputs(read, lambda _: None)
    trace = design.evidence(joined, arrays, role, settings.missing_outcome)
    if declared.fewest_units:
        settings = fewest_units(
            settings, groups or parents or set(trace.frame["group"][role == PLAN]), parents
        )
    alone = _alone(joined, arrays, Trace(pd.DataFrame(), None, groups, parents), settings, notes)
    notes += failures(policy, joined, arrays)
    notes = [*(note for each in traces.values() for note in as_notes(each.notes)), *notes]
    trace = replace(trace, notes=tuple(dict.fromkeys(notes)))
    voted = replace(settings, planner=replace(settings.planner, score="confidence"), missing_signal="abstain")
    certificate = certify_trace(trace, voted)
    costs = _costs(certificate, design, trace, arrays, role, alone, review)
    return _with_design(certificate, design, costs, drawn=bool(roles.queue.size))


def _read(table: Any, signals: Sequence[str] | None) -> Trace:
    """Signals enter by rank, so no confidence needs another scale than the one that it came on."""
    trace = as_table(table) if isinstance(table, Trace) else read_trace(table, confidence_scale="as_is")
    return replace(trace, frame=as_trace(trace, signals=signals).frame)


def _refuse_unsupported(settings: Settings) -> None:
    asked = {
        "recall": settings.target.recall,
        "mix": settings.mix,
        "planner.score": settings.planner.score not in (None, "confidence"),
    }
    for key in (key for key, value in asked.items() if value):
        raise InputError(f"A cascade does not take {Key(key)} yet. Leave it out.", kind="not_with_cascade")


def _planning_sizes(planner: Planner, draws: int, labelled: float, models: int) -> list[int]:
    """How many draws plan at first, and then unless those show that one model is enough.

    That choice reads only the draws that it takes, so the others are still independent.
    """
    labels = round(draws * labelled)
    most = round(min(_PLANNING_SHARE * labels, _MOST_TO_PLAN))
    sizes = [most] if most == _MOST_TO_PLAN else [most // 2, most]
    if planner.share or models == 1:
        sizes = [planning_rows(planner, labels)]
    return [max(round(size / labelled), 1) for size in sizes]


def _alone(
    joined: Joined, outputs: Outputs, like: Trace, settings: Settings, notes: list[Note]
) -> list[float | None]:
    """The coverage that `certify` gives each model. A signal that gives away the label spoils the cascade too."""
    shared = {
        name: cells.to_numpy() for name in ("cluster", "role") if (cells := joined.shared(name)) is not None
    }
    coverages: list[float | None] = []
    for at, name in enumerate(outputs.models):
        answered = outputs.group[:, at] >= 0
        columns = {"group": np.array(outputs.groups)[outputs.group[:, at]], "success": outputs.success[:, at]}
        frame = pd.DataFrame(columns | shared | dict(outputs.signals[at]))[answered]
        coverages.append(None if answered.any() else 0.0)
        with suppress(InputError):
            trace = replace(like, frame=frame, signals=list(outputs.signals[at]))
            certificate = certify_trace(trace, replace(settings, missing_signal="abstain"))
            coverages[-1] = certificate.coverage * float(answered.mean())
            doubts = (note for note in record_of(certificate).notes if note.kind == "leak")
            notes += [note.after(f"Of {shown(name)}: ") for note in doubts]
    return coverages


def _costs(
    certificate: Certificate,
    design: Design,
    trace: Trace,
    outputs: Outputs,
    role: Ints,
    alone: Sequence[float | None],
    review: float | None,
) -> Costs:
    tested = trace.frame[role == CERTIFY]
    served = tested["model"][certificate.serve(replace(trace, frame=tested))]
    shares = [
        Share(
            name,
            float(outputs.price[:, at].mean()),
            float((tested["models_asked"] > design.order.index(name)).mean())
            if name in design.order
            else 0.0,
            float((served == name).sum() / max(len(served), 1)),
            certificate.coverage if design.order == (name,) else alone[at],
        )
        for at, name in enumerate(outputs.models)
    ]
    return Costs(review, float(tested["cost"].mean()), shares)


def _with_design(certificate: Certificate, design: Design, costs: Costs, drawn: bool) -> Cascade:
    """The certifier saw every role pinned, and so cannot know whether they were `drawn`."""
    record, stored = record_of(certificate), {"design": design.stored(), "costs": asdict(costs)}
    notes = tuple(dict.fromkeys([*record.notes, *[ONE_TRY] * drawn]))
    return Cascade(
        Certificate(replace(record, notes=notes, source={**record.source, "cascade": plain(stored)}))
    )
