"""What a certificate's stored settings and its other fields determine. No data is needed for these checks."""

from collections.abc import Iterator

import numpy as np

from harness.certificate._problem import Problem
from harness.certificate._record import Record

_OF_A_CAMPAIGN = ("campaign", "labellers", "corrections")


def contradictions(record: Record) -> list[Problem]:
    """A sentence for each field that its settings, or its other fields, show to be wrong."""
    return [Problem(words) for check in (_promise, _units, _totals) for words in check(record)]


def _promise(record: Record) -> Iterator[str]:
    config = record.source["config"]
    for name, stated in {"tau": record.tau, "delta": record.delta, "recall": record.plan.recall}.items():
        if config.get(name, stated) != stated:
            yield f"It states {name}={stated}, and its settings asked for {config[name]}."
    sampled = record.evidence.grows_by == "extend"
    if sampled and config.get("signals", [*record.plan.score.signals]) != [*record.plan.score.signals]:
        yield "Its score reads other signals than its settings name."
    estimated = isinstance(config.get("mix"), dict) and "estimated" in config["mix"]
    if record.guaranteed == estimated:
        yield "Its field 'guaranteed' must be false if, and only if, its ratios were estimated."
    if record.per == "cluster" and config.get("sampled") == "rows":
        yield "It is per cluster, and its settings say that rows were sampled one by one."
    if sampled and record.source.keys() & set(_OF_A_CAMPAIGN):
        yield "It names a campaign or its labellers, and holds no campaign's labels."


def _units(record: Record) -> Iterator[str]:
    config, units = record.source["config"], record.plan.units
    asked = config.get("units")
    if isinstance(asked, int) and asked != len(units):
        yield f"It has {len(units):,} units, and its settings asked for {asked:,}."
    # Format 1 had no such setting: its planner decided.
    if record.format == 1:
        return
    takers, empty = ([unit.takes_unlisted for unit in units], [not unit.groups for unit in units])
    if config.get("unlisted") != "serve":
        wrong = any(takers)
    elif any(empty) or not config.get("targets"):
        wrong = takers != (empty if any(empty) else [True] * len(units))
    else:
        wrong = any(unit.takes_unlisted and unit.tau for unit in units)
    if wrong:
        yield f"The units that take unlisted groups are not those that unlisted={config.get('unlisted')} gives."


def _totals(record: Record) -> Iterator[str]:
    census, size = record.census, len(record.plan.units)
    if census is None:
        yield from ["Its counts by group are missing."] * (record.format > 1)
        return
    if census.rows.sum() != record.traffic_rows:
        yield f"Its groups have {census.rows.sum():,} rows of traffic in all, and it states {record.traffic_rows:,}."
    unit = record.plan.units_of(census.names)[:-1]
    by_group = census.served(record.plan, record.ends)
    for own, stated in zip(by_group, (record.counts.served, record.counts.errors), strict=True):
        if (np.bincount(unit + 1, own, size + 1)[1:] != record.at_ends(stated)).any():
            yield "Its counts by group do not add up to its counts by unit."
            return
