"""`harness.verify`: rechecking a certificate and, given its data, recounting it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError, shown
from harness._files import StrPath
from harness._keys import public
from harness._result import Result
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._extend import added_rows
from harness.certificate._format import from_document, read_document, to_document
from harness.certificate._verify import Document, problems
from harness.certifying._settings import evidence, stored_settings
from harness.gate._gate import read
from harness.label._campaign import Campaign
from harness.plan._plan import Plan
from harness.trace._rows import CERTIFY, Rows
from harness.trace._split import split
from harness.trace._trace import Trace


@dataclass(frozen=True, eq=False)
class Verification(Result):
    """What `harness.verify` found. It is true only if there is no problem.

    Attributes:
        recounted: Whether the counts were checked against the data too.
        guaranteed: False where the arithmetic holds but estimated ratios were used.
        notes: What the check could not cover.
    """

    _view = "verify"
    problems: tuple[str, ...]
    recounted: bool
    guaranteed: bool
    notes: tuple[str, ...]
    _document: Mapping[str, Any] = field(repr=False)

    @property
    def verified(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.verified

    def table(self) -> pd.DataFrame:
        """A line for each unit, with what it claims and the first problem found in it."""
        claims = ("certified", "threshold", "served", "errors", "level")
        found = {text.partition(": ")[0]: text.partition(": ")[2] for text in reversed(self.problems)}
        return pd.DataFrame(
            {
                "unit": unit["name"],
                **{k: unit[k] for k in claims},
                "problem": found.get(f"Unit {shown(unit['name'])}"),
            }
            for unit in self._document["units"]
        )


@public
def verify(certificate: Certificate | StrPath, data: Any = None) -> Verification:
    """Recheck every test of a certificate with arithmetic of its own. A failed check is a result, not an error.

    Args:
        certificate: A certificate, or the path of one.
        data: What it was made from, to recount as well. For an extended certificate, a list of its samples or
            one table of them all in order; for a campaign's, the `Campaign`.
    """
    if isinstance(certificate, Certificate):
        document = to_document(record_of(certificate))
    elif isinstance(certificate, str | os.PathLike):
        document = read_document(certificate)
    else:
        raise InputError(f"verify takes a Certificate or the path of one; got {shown(certificate)}.")
    found, notes = problems(document), _known_faults(document)
    recounted = data is not None and not found
    if recounted:
        found, more = _recount(Certificate(from_document(document)), document, data)
        notes += more
    return Verification(tuple(found), recounted, document["guaranteed"], tuple(notes), document)


def _known_faults(document: Document) -> list[str]:
    source, rows = document["source"], document["rows"]
    biased = source["config"].get("missing_outcome") == "skip" or rows["deploy"] or rows["shifted"]
    invented = "logs" in source["provenance"] and any(
        "count as failures" in note for note in document["notes"]
    )
    faults = [
        (
            document["per"] == "cluster" and biased,
            "drew each cluster's row after looking at outcomes or roles",
        ),
        (invented, "gave unfinished items a low signal, so that they did not count"),
    ]
    return [
        f"This certificate is from a release that {fault}, which can make it false. Certify again."
        for applies, fault in faults
        if applies and document["format"] == 1
    ]


def _recount(certificate: Certificate, document: Document, data: Any) -> tuple[list[str], list[str]]:
    record = record_of(certificate)
    if record.evidence.grows_by == "campaign":
        return _recount_campaign(document, data), []
    added = record.source.get("extensions", [])
    samples = _samples(certificate, data, [each["length"] for each in added])
    stored = [record.source, *added][: len(samples)]
    first_rows = {
        role: size - sum(each["rows"][role] for each in added) for role, size in record.rows.items()
    }
    looks, signals = [], list(certificate.signals)
    for trace, sample in zip(samples, stored, strict=False):
        if sample is record.source:
            settings = stored_settings(record.source)
            rows = evidence(replace(trace, signals=signals), settings, format_1=record.format == 1)[0]
            roles, sizes = split(rows, settings.seed, lambda _: first_rows["plan"]), first_rows
        else:
            (rows, roles), sizes = added_rows(trace, record.source, signals), sample["rows"]
        if rows.digest() != sample["data_hash"] or len(samples) > len(stored):
            return ["This is not the trace that the certificate was made from: its hash differs."], []
        if roles.sizes() != sizes:
            return [f"The trace splits into {roles.sizes()}, not {sizes}."], []
        looks.append(_counted(record.plan, rows.rows.take(roles.mask(CERTIFY))))
    whole, totals = len(samples) > len(added), np.cumsum(looks, axis=0)
    found = []
    for index, unit in enumerate(document["units"]):
        claimed = [
            [*look["served"], *look["errors"], look.get("right", 0)]
            for look in (*unit.get("earlier", ()), unit["counts"])
        ]
        counted = totals[:, index].tolist()
        if claimed[0] != counted[0] or (
            whole and (claimed[-1] != counted[-1] or any(x not in counted for x in claimed))
        ):
            found.append(f"Unit {shown(unit['name'])}: the trace gives other counts.")
    partly = (
        f"Only the first {len(samples)} of its {len(added) + 1} samples were given, and the first recounted."
    )
    return found, [] if whole else [partly]


def _samples(certificate: Certificate, data: Any, added: Sequence[int]) -> list[Trace]:
    """The traces of the first sample and of those added to it."""
    several = isinstance(data, list | tuple) and data and not isinstance(data[0], list | tuple | float | int)
    traces = [read(certificate.gate(), each) for each in (data if several else [data])]
    first = record_of(certificate).source.get("length", 0)
    if len(traces) > 1 or not added or len(traces[0].frame) != first + sum(added):
        return traces
    edges = np.cumsum([0, first, *added]).tolist()
    return [replace(traces[0], frame=traces[0].frame.iloc[start:stop]) for start, stop in pairwise(edges)]


def _counted(plan: Plan, rows: Rows) -> np.ndarray:
    """For each unit: served at each threshold, then errors, then right rows. By sorting, unlike the certifier."""
    unit, score = plan.place(rows.names, rows.group, rows.signals)
    presumed = np.zeros(len(rows), dtype=bool) if rows.presumed is None else rows.presumed
    score = np.where(presumed & np.isnan(score), np.inf, score)
    order = np.lexsort((-score, unit))
    lines = []
    for first, last in pairwise(np.searchsorted(unit[order], np.arange(len(plan.units) + 1))):
        best_first = order[first:last]
        served = np.searchsorted(-score[best_first], -np.array(plan.grid), side="right")
        errors = np.append(0, np.cumsum(~rows.success[best_first]))[served]
        right = (rows.success | presumed)[best_first].sum() if plan.recall else 0
        lines.append([*served, *errors, right])
    return np.array(lines)


def _recount_campaign(document: Document, data: Any) -> list[str]:
    """Read each test's rows again from the campaign, which may have gained labels since."""
    campaign = Campaign.load(data) if isinstance(data, str | os.PathLike) else data
    if not isinstance(campaign, Campaign):
        raise InputError(
            "This certificate is from a campaign, and a table does not say which rows were its stream. To recount, "
            "give the Campaign or its file; on the command line, keep campaign.zip beside the certificate."
        )
    now, plan = campaign._now, from_document(document).plan
    waiting = not any(unit["stream"]["labels"] for unit in document["units"])
    if now.state.pool.name != document["source"].get("campaign") or not (waiting or plan == now.state.plan):
        return ["This is not the campaign that the certificate was made from."]
    order = now.state.pool.order.stream
    rows = now.data.rows.take(order)
    unit, score = plan.place(rows.names, rows.group, rows.signals)
    found = []
    for index, stored in enumerate(document["units"]):
        own, label = score[unit == index], now.label[order[unit == index]]
        claimed = np.array(stored["stream"]["labels"], dtype=np.int64)
        for at, (threshold, served) in enumerate(zip(plan.grid, stored["counts"]["served"], strict=True)):
            seen, wrong = label[own >= threshold], claimed[claimed // 2 <= at][:served] % 2 == 1
            if (
                seen.size != stored["stream"]["traffic"][at]
                or (seen[:served] < 0).any()
                or (wrong != (seen[:served] != 1)).any()
            ):
                found.append(
                    f"Unit {shown(stored['name'])}: the campaign gives other counts, or a label was corrected."
                )
                break
    return found
