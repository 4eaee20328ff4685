"""What the user declares beside the outputs, checked against them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness._errors import InputError, shown, unknown
from harness._keys import Key
from harness._notes import Note
from harness._types import Bools
from harness.cascades._join import Joined
from harness.cascades._models import Model, amount, prices_of
from harness.cascades._outputs import Outputs
from harness.certifying._settings import Settings
from harness.gate._scale import scale_facts
from harness.trace._classes import remembered_classes
from harness.trace._columns import KNOWN_SIGNALS, RESERVED_COLUMNS, column
from harness.trace._trace import Trace
from harness.trace._validate import MISSING_OUTCOME
from harness.trace._values import as_text, header_key, numbers, text

_OF_OTHER_CALLS = {"agreement", "aux_agreement", "aux_confidence", "disagreement", "sample_agreement"}


@dataclass(frozen=True)
class Declared:
    """The arguments of `harness.cascade` that no `Settings` holds. With `fewest_units`, `units` was left out."""

    prices: Any = None
    review_cost: float | None = None
    signals: Sequence[str] | None = None
    groups: Iterable[object] | None = None
    parents: Mapping[str, str] | None = None
    fewest_units: bool = True


def review_of(declared: Declared) -> float | None:
    if declared.review_cost is None and declared.prices is None:
        return None
    if declared.review_cost is None or not amount(Key("review_cost"), declared.review_cost):
        raise InputError(
            f"Prices need {Key('review_cost')} above 0: what an item costs if it is not served. Without that, "
            "the cheapest cascade would ask nobody.",
            kind="no_review_cost",
        )
    return float(declared.review_cost)


def offered(traces: Mapping[str, Trace], declared: Declared, say: Callable[[Note], object]) -> list[Model]:
    """Each model, as far as its columns and the arguments describe it. The planning rows settle the rest."""
    frames, prices = {name: trace.frame for name, trace in traces.items()}, declared.prices
    for name in (name for name, frame in frames.items() if not len(frame)):
        raise InputError(
            f"{shown(name)} has no outputs. Give them, or leave the model out.", kind="no_outputs"
        )
    if prices is None and declared.review_cost is not None and all("price" in x for x in frames.values()):
        prices = "price"
        say(Note("price_column", "The price of each call was taken from the column 'price'."))
    priced, signals = prices_of(prices, frames), _signals(traces, declared.signals)
    borrowed = sorted({name for own in signals.values() for name in own} & _OF_OTHER_CALLS)
    if borrowed and prices is not None:
        said = f"The signal {shown(borrowed[0])} takes further calls to compute. Count them in its model's price."
        say(Note("unpriced_calls", said))
    return [
        Model(
            name,
            scale_facts(
                trace.provenance, {each: numbers(column(trace.frame, each)) for each in signals[name]}
            ),
            dict.fromkeys(signals[name], False),
            "prediction" if "prediction" in trace.frame else None,
            True,
            priced[name],
        )
        for name, trace in traces.items()
    ]


def declared_for(
    traces: Mapping[str, Trace], declared: Declared
) -> tuple[list[str] | None, dict[str, str] | None]:
    """The groups and the parents, from the arguments or else the traces."""
    groups, parents = declared.groups, declared.parents
    known = [remembered_classes(x.frame) if x.groups is None else x.groups for x in traces.values()]
    if groups is None and all(own is not None for own in known):
        groups = dict.fromkeys(name for own in known for name in own or ())
    if parents is None:
        parents = _parents(traces.values()) or None
    if (
        isinstance(groups, str)
        or not isinstance(groups, Iterable | None)
        or not isinstance(parents, Mapping | None)
    ):
        raise InputError(
            f"{Key('groups')} is a list of names, and {Key('parents')} maps each to its parent.",
            kind="bad_groups",
        )
    ordered = sorted(groups, key=str) if isinstance(groups, set | frozenset) else groups
    listed = None if ordered is None else [text(name) or "" for name in ordered]
    parent = {str(text(name)): str(text(each)) for name, each in (parents or {}).items()}
    return listed, parent or None


def fewest_units(settings: Settings, groups: Iterable[str], parents: Mapping[str, str] | None) -> Settings:
    """With a unit for each pair of a parent and a target among these groups and those that have targets."""
    target, parent = settings.target, parents or {}
    own = target.targets or {}
    names = [*groups, *(name for name in own if name not in parent.values())]
    kinds = {(parent.get(x), own.get(x, own.get(parent.get(x, ""), target.tau))) for x in names}
    return replace(settings, target=replace(target, units=max(len(kinds), 1)))


def labelled_items(joined: Joined, outputs: Outputs, missing_outcome: str) -> Bools:
    """The items that have outcomes. One that is skipped must lack them all, or the policy would choose it."""
    if missing_outcome not in MISSING_OUTCOME:
        raise unknown("missing_outcome", missing_outcome, MISSING_OUTCOME)
    unknown_at = np.isnan(outputs.success)
    if (unknown_at | (outputs.group < 0)).all():
        raise InputError(
            "No output has an outcome. Give each item its true `label`, or each output its `success`.",
            kind="no_labels",
        )
    skipped = np.asarray(unknown_at.all(axis=1) & (missing_outcome == "skip"))
    lacking = unknown_at & (outputs.group >= 0) & ~skipped[:, None]
    if lacking.any() and missing_outcome != "failure":
        item, model = np.argwhere(lacking)[0]
        raise InputError(
            f"Item {shown(joined.ids[item])} has no label, and its output from {shown(outputs.models[model])} no "
            f"verdict ({lacking.sum():,} such outputs). Fill them in, or pass {Key('missing_outcome', 'failure')}. "
            f"{Key('missing_outcome', 'skip')} is for whole items, if those with labels were chosen at random.",
            kind="missing_outcome",
        )
    return ~skipped


def _signals(traces: Mapping[str, Trace], asked: Sequence[str] | None) -> dict[str, list[str]]:
    """Of the signals that were named or else the recognised ones, those that each model has."""
    found, named = {}, set[str]()
    for model, trace in traces.items():
        given = trace.signals if asked is None else asked
        names = list(map(str, [given] if isinstance(given, str) else given or ()))
        headers = {header_key(str(header)) for header in trace.frame}
        found[model] = [
            x for x in dict.fromkeys(KNOWN_SIGNALS if given is None else names) if header_key(x) in headers
        ]
        named.update(names)
    for name in sorted(named):
        if header_key(name) in (*RESERVED_COLUMNS, "label") or not any(name in own for own in found.values()):
            raise InputError(
                f"{shown(name)} cannot be a signal. Name numeric columns that some model has, and that are known "
                "when serving.",
                kind="bad_signal",
            )
    return found


def _parents(traces: Iterable[Trace]) -> dict[str, str]:
    parents: dict[str, str] = {}
    for trace in traces:
        pairs = list((trace.parents or {}).items())
        if "parent" in trace.frame and trace.parents != {}:
            cells = trace.frame[["group", "parent"]].apply(as_text).dropna().drop_duplicates()
            pairs += cells.to_numpy().tolist()
        for group, parent in pairs:
            if parents.setdefault(group, parent) != parent:
                raise InputError(
                    f"The group {shown(group)} has the parents {shown(parent)} and {shown(parents[group])}. "
                    "Give it one.",
                    kind="two_parents",
                )
    return parents
