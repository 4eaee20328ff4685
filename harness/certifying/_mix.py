"""The `mix` option: certify for a deployment mix that differs from the labelled rows' own."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, first_few, shown, unknown
from harness._notes import Note, Severity
from harness._types import Bools, Floats, Ints
from harness.certificate._guarantee import percent
from harness.certifying._pipeline import Origin
from harness.certifying._ratios import EstimatedRatios, estimate_ratios
from harness.certifying._resample import multinomial_sample, proportional_sample, rejection_sample
from harness.tables._sources import as_traffic
from harness.trace._clusters import draw
from harness.trace._columns import column
from harness.trace._nested import with_nested
from harness.trace._rows import CERTIFY, DEPLOY, FREE, PLAN, SHIFTED, SPARE, Labelled, Rows
from harness.trace._split import random_for
from harness.trace._trace import Trace
from harness.trace._values import numbers, text, texts

NO_GUARANTEE = Note(
    "no_guarantee",
    "The ratios were estimated from unlabelled traffic, so this result carries no guarantee. "
    "For one, give mix.shares, or label deployment traffic.",
    severity=Severity.VOID,
)
_PLANNING_SHARE = 0.1
_KEYS = ("column", "shares", "ratios", "traffic")
_FORMS = (
    "mix takes one of three forms: {column: NAME, shares: {a: 0.7, b: 0.3}}, "
    "{column: NAME, ratios: {a: 1, b: 4}} or {traffic: FILE}"
)


@dataclass(frozen=True)
class Strata:
    """A number for each value of `column`, sorted by value. `kind` is "shares" or "ratios"."""

    column: str
    kind: str
    values: Mapping[str, float]


def reweight(
    trace: Trace, data: Labelled, mix: Mapping[str, Any] | EstimatedRatios, seed: int
) -> tuple[Labelled, Origin]:
    """The rows of `data` that stand for `mix`. `Origin.source` holds what `stored_mix` needs to redo it."""
    drawn, rng = draw(data, random_for(seed, "mix clusters" + data.salt)), random_for(seed, "mix" + data.salt)
    role, counted = drawn.role, drawn.counted
    pool = (role != SPARE) & (role != SHIFTED)
    how = (
        mix
        if isinstance(mix, EstimatedRatios)
        else _understood(mix, data.rows.take(pool), seed, trace.provenance)
    )
    if isinstance(how, EstimatedRatios):
        kept = rejection_sample(how.acceptance(data.rows), rng)
        origin = Origin(
            "traffic like the unlabelled sample, as far as a classifier can tell",
            guaranteed=False,
            notes=(NO_GUARANTEE,),
            source={"estimated": asdict(how)},
        )
    else:
        stratum = _strata(trace.frame, data, how, pool)
        values = np.array(list(how.values.values()))
        if how.kind == "ratios":
            kept = rejection_sample((values / values.max())[stratum], rng)
        elif counted is None:
            kept = _by_shares(stratum, values / values.sum(), role, rng)
        else:
            kept, role, counted = _each_draw_by_shares(stratum, values / values.sum(), role, counted, rng)
        origin = _origin(how)
    kept &= pool
    if not kept[(role == FREE) | (role == CERTIFY)].any():
        raise InputError("Reweighting leaves no row to certify on. Label more rows of the scarcest stratum.")
    spare = int(np.count_nonzero(role == SPARE))
    note = f"Reweighting keeps {kept.sum():,} of {pool.sum():,} rows, by a seeded draw" + (
        f", after one draw from each cluster set {spare:,} others aside." if spare else "."
    )
    index = np.flatnonzero(kept | (role == SHIFTED))
    thinned = replace(
        data,
        rows=data.rows.take(index),
        role=None if data.role is None and counted is None else role[index],
        cluster=None if data.cluster is None else data.cluster[index],
        skipped=None,
        skipped_role=None,
        counted=None if counted is None else counted[:, index],
        kept=index if data.kept is None else data.kept[index],
    )
    return thinned, replace(origin, notes=(Note("reweighted", note), *origin.notes))


def stored_mix(stored: Any, signals: list[str]) -> Mapping[str, Any] | EstimatedRatios | None:
    """A certificate's own mix. Estimated ratios are stored fitted, so that a recount needs no traffic."""
    if not isinstance(stored, Mapping) or "estimated" not in stored:
        return stored
    try:
        ratios = EstimatedRatios.restore(stored["estimated"])
        # One trial row shows a damaged field here, where it can be named.
        ratios.acceptance(Rows([""], np.zeros(1, int), np.ones(1, bool), dict.fromkeys(signals, np.ones(1))))
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("The certificate's stored mix is damaged. Restore it, or certify again.") from None
    return ratios


def column_values(frame: pd.DataFrame, data: Labelled, name: str, used: Bools) -> tuple[Ints, list[str]]:
    """A stratum column for the rows of `data`, as codes into its values. No `used` row may lack one."""
    cells = column(frame, name) if data.kept is None else column(frame, name).iloc[data.kept]
    codes, names = texts(cells)
    empty = used & (codes < 0)
    if empty.any():
        raise InputError(
            f"Row {cells.index[empty.argmax()]}: {shown(name)} is empty. Give it a stratum.",
            kind="empty_stratum",
        )
    return codes, names


def _understood(
    mix: object, source: Rows, seed: int, made_from: Mapping[str, Any]
) -> Strata | EstimatedRatios:
    if not isinstance(mix, Mapping):
        raise InputError(f"{_FORMS}; got {shown(mix)}.", kind="mix_form")
    for key in mix:
        if key not in _KEYS:
            raise unknown("key of mix:", key, _KEYS)
    if set(mix) == {"traffic"}:
        return estimate_ratios(
            source, _traffic(mix["traffic"], source, made_from), random_for(seed, "mix classifier")
        )
    kind = "shares" if "shares" in mix else "ratios"
    if set(mix) != {"column", kind} or not isinstance(mix[kind], Mapping) or text(mix["column"]) is None:
        raise InputError(f"{_FORMS}; got {shown(dict(mix), 120)}.", kind="mix_form")
    values: dict[str, float] = {}
    for key, value in mix[kind].items():
        name = text(key)
        if name is None or name in values:
            raise InputError(
                f"mix.{kind} names {shown(key)}, which is empty or repeated. Name each once.", kind="mix_name"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1e300:
            raise InputError(
                f"mix.{kind} of {shown(name)} must be a number, 0 or more; got {shown(value)}.",
                kind="mix_number",
            )
        values[name] = float(value)
    total = math.fsum(values.values())
    if kind == "shares" and abs(total - 1) > 1e-6:
        raise InputError(
            f"mix.shares add up to {total:.7g}. Give each stratum a share, so that they make 1.",
            kind="mix_sum",
        )
    if not total:
        raise InputError("mix.ratios needs a stratum with a ratio above 0.", kind="mix_all_zero")
    return Strata(str(mix["column"]), kind, dict(sorted(values.items())))


def _traffic(given: object, source: Rows, made_from: Mapping[str, Any]) -> Rows:
    if isinstance(given, Real | bytes | None):
        raise InputError(
            f"mix.traffic must be a file or a DataFrame of unlabelled rows; got {shown(given)}.",
            kind="mix_traffic",
        )
    frame = with_nested(as_traffic(given, dict(made_from)).frame, source.signals)
    for name in ("group", *source.signals):
        if name not in frame.columns:
            raise InputError(f"mix.traffic has no column {shown(name)}. It needs the group and each signal.")
    group, names = texts(column(frame, "group"))
    if (group < 0).any():
        raise InputError(f"mix.traffic, row {frame.index[group.argmin()]}: group is empty. Fill it in.")
    signals = {name: numbers(column(frame, name)) for name in source.signals}
    return Rows(names, group, np.zeros(len(frame), dtype=bool), signals)


def _strata(frame: pd.DataFrame, data: Labelled, mix: Strata, pool: Bools) -> Ints:
    """Each row's position in `mix.values`; any position for a row outside the pool."""
    codes, names = column_values(frame, data, mix.column, pool)
    present = {names[code] for code in np.unique(codes[pool])}
    for name, value in mix.values.items():
        if value and name not in present:
            raise InputError(
                f"mix.{mix.kind} needs labelled rows of each stratum. "
                f"{unknown(f'value of {shown(mix.column)}:', name, present)}",
                kind="stratum_absent",
            )
    for name in sorted(present - mix.values.keys()):
        raise InputError(
            f"mix.{mix.kind} leaves out {shown(name)}, a value of {shown(mix.column)}. "
            "List it, with 0 if deployment has none.",
            kind="stratum_left_out",
        )
    position = {name: at for at, name in enumerate(mix.values)}
    return np.array([*(position.get(name, 0) for name in names), 0])[codes]


def _by_shares(stratum: Ints, shares: Floats, role: Ints, rng: np.random.Generator) -> Bools:
    # Each role is drawn by itself: pins may go with strata, and then a joint draw would leave the
    # certification rows with another mix.
    kept = np.zeros(role.size, dtype=bool)
    for kind in (FREE, CERTIFY, PLAN, DEPLOY):
        draw = multinomial_sample if kind in (FREE, CERTIFY) else proportional_sample
        kept[role == kind] = draw(stratum[role == kind], shares, rng)
    return kept


def _each_draw_by_shares(
    stratum: Ints, shares: Floats, role: Ints, counted: Bools, rng: np.random.Generator
) -> tuple[Bools, Ints, Bools]:
    """The rows kept, their roles, and those that each draw of the clusters counts.

    Each draw is thinned by itself. A split of what is left would depend on both, so coins choose who plans first.
    """
    coins = np.where(rng.random(role.size) < _PLANNING_SHARE, PLAN, CERTIFY)
    role = np.where(role == FREE, coins, role)
    kept = _by_shares(stratum, shares, np.where(role == CERTIFY, SPARE, role), rng)
    counted = np.array(
        [
            _by_shares(stratum, shares, np.where(own & (role == CERTIFY), CERTIFY, SPARE), rng)
            for own in counted
        ]
    )
    return kept | counted.any(axis=0), role, counted


def _origin(mix: Strata) -> Origin:
    shares = mix.kind == "shares"
    parts = [f"{shown(name)} {percent(x) if shares else f'x{x:g}'}" for name, x in mix.values.items()]
    listed = first_few(parts, 6)
    notes = [
        Note(
            "mix_assumed",
            "The guarantee holds only if deployment has this mix, and is like the labelled rows within each stratum.",
        )
    ]
    if not shares:
        notes.append(
            Note(
                "ratios_assumed",
                "The ratios are taken as known. Ratios worked out from this table's own frequencies are "
                "estimates, and void the guarantee: give mix.shares instead.",
            )
        )
    return Origin(
        f"traffic drawn like the labelled rows, but with {shown(mix.column)} at the {mix.kind} {listed}",
        notes=tuple(notes),
        source={"column": mix.column, mix.kind: mix.values},
    )
