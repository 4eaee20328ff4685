"""A certificate, for the terminal, a notebook, result.json and the person who signs off."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from harness._errors import InputError
from harness._keys import on_command_line
from harness.certificate._certificate import Certificate, record_of
from harness.certificate._diagnosis import DEARER, Diagnosis, diagnose, round_up
from harness.certificate._format import to_document
from harness.certificate._guarantee import percent
from harness.gate._gate import decided
from harness.report._certificate_page import GROUPS_ON_SCREEN, groups_text, page_values
from harness.report._commands import Command, Inputs, Instruction
from harness.report._screen import SCREENFUL, Said
from harness.report._text import Table, counted, listing, natural, shortened, threshold_text
from harness.report._views import View, about, foremost, remarks, warnings_in
from harness.stats._cost import Costs
from harness.trace._values import outcomes

_MOST_REMEDIES = 5
_MOST_WEAK = 5


def view(
    certificate: Certificate,
    costs: Costs | None = None,
    errors_in: Any = None,
    most_errors: int = 20,
    in_sweep: bool = False,
    inputs: Inputs | None = None,
) -> View:
    record, units, inputs = record_of(certificate), certificate.units, inputs or Inputs()
    spelt = [note.after() for note in record.notes]
    warnings = warnings_in(spelt)
    notes = [note for note in spelt if note not in warnings]
    diagnoses, groups = diagnose(record), certificate.group_table()
    certified, (low, high) = diagnoses.count(None), certificate.coverage_interval
    weak, cost = _weak_groups(certificate, groups, inputs), costs and _cost(certificate, costs)
    table, advice = _units(certificate, diagnoses), _advice(certificate, diagnoses, inputs)
    fitted = [score_words(certificate)] * bool(certified and record.plan.score.link == "logistic")
    interval = f" Coverage is {low:.1%} to {high:.1%} with 95% confidence." * bool(certified)
    screen: list[str | Said | Table] = [
        table,
        *_remedies(certificate, diagnoses),
        *(Said(each, "yellow") for each in weak),
        *fitted,
        *([cost[0]] if cost else []),
        f"Labels: {record.rows['plan']:,} to plan, {record.rows['certify']:,} to certify.{interval} "
        f"{certificate.effective_units:.1f} effective units.",
        *remarks(notes),
    ]
    result = {
        "tau": certificate.tau,
        "delta": certificate.delta,
        "recall": certificate.recall,
        "guarantee": certificate.guarantee,
        "guaranteed": certificate.guaranteed,
        "coverage": certificate.coverage,
        "coverage_interval": [low, high],
        "certified_units": certified,
        "effective_units": certificate.effective_units,
        "rows": record.rows,
        "units": [
            asdict(unit) | {"precision_bound": unit.precision_bound, "abstains": why and asdict(why)}
            for unit, why in zip(units, diagnoses, strict=True)
        ],
        "groups_below_target": groups.loc[groups["below_target"], "group"].tolist(),
        **(cost[1] if cost else {}),
        "notes": certificate.notes,
        "warnings": [note.removeprefix("Warning: ") for note in warnings],
    }
    values = page_values(certificate, diagnoses, groups, in_sweep) | {
        "notes": notes,
        "weak": weak,
        "score": score_words(certificate),
        "cost": cost and cost[0],
        "errors": None if errors_in is None else _served_errors(certificate, errors_in, most_errors),
    }
    rows = sum(record.rows.values()) if record.evidence.traffic is None else None
    return View(
        "Gate certificate",
        f"Coverage {certificate.coverage:.1%}. {certified:,} of {counted(len(units), 'unit')} certified. "
        + certificate.guarantee,
        advice,
        "good" if certified and certificate.guaranteed else "alarm",
        about(record.source["provenance"], rows, certificate.model)
        | {"Digest": to_document(record)["digest"]},
        warnings=warnings,
        template="certificate.html.jinja",
        values=values,
        screen=screen,
        brief=table,
        asides=[*weak, *fitted],
        files={"certificate.json": certificate.save, "groups.csv": groups},
        result=result,
        headline={
            "coverage": certificate.coverage,
            "certified": certified,
            "of": len(units),
            "effective units": certificate.effective_units,
        },
    )


def score_words(certificate: Certificate) -> str:
    score = record_of(certificate).plan.score
    if score.link == "logistic":
        return (
            f"Thresholds are on a fitted score (of the group and {listing(score.signals, 60)}), not on a raw "
            "signal: let the gate decide."
        )
    used = [term.signal for term in score.terms if term.weight]
    return (
        f"The score is {used[0]} itself."
        if used
        else "Every row scores 1, so a unit is served whole or not at all."
    )


def _units(certificate: Certificate, diagnoses: Sequence[Diagnosis | None]) -> Table:
    lines = [
        {
            "unit": listing([unit.name], 100),
            "groups": groups_text(planned, GROUPS_ON_SCREEN),
            "target": percent(unit.tau or 0),
            "labels": why and why.rows,
            "threshold": threshold_text(unit.threshold),
            "served": unit.served,
            "errors": unit.errors,
            "precision bound": unit.precision_bound,
            "status": "certified" if why is None else f"abstains: {why.words}",
        }
        for unit, planned, why in zip(
            certificate.units, record_of(certificate).plan.units, diagnoses, strict=True
        )
    ]
    many = len(lines) > SCREENFUL
    lines.sort(key=lambda line: (many and line["status"] != "certified", natural(str(line["unit"]))))
    merged = any(unit.groups != (unit.name,) for unit in certificate.units)
    wanted = {"groups": merged, "target": any(unit.tau for unit in record_of(certificate).plan.units)}
    wanted |= dict.fromkeys(["threshold", "served", "errors", "precision bound"], None in diagnoses)
    wanted["labels"] = None not in diagnoses
    columns = [name for name in lines[0] if wanted.get(name, True)]
    headings = ["unit" if merged else "unit (group)", *columns[1:]]
    return Table(headings, [[line[name] for name in columns] for line in lines], ranked=True)


def _remedies(certificate: Certificate, diagnoses: Sequence[Diagnosis | None]) -> list[str]:
    """What the abstaining units need, starting with the one that needs the fewest labels."""
    abstaining = [(unit.name, why) for unit, why in zip(certificate.units, diagnoses, strict=True) if why]
    abstaining.sort(key=lambda pair: (pair[1].more_labels_overall or np.inf, natural(pair[0])))
    lines = [f"{listing([name], 100)}: {why.why}; {why.remedy}." for name, why in abstaining[:_MOST_REMEDIES]]
    if others := Counter(why.words for _, why in abstaining[_MOST_REMEDIES:]):
        reasons = ", ".join(f"{words} ({units:,})" for words, units in others.most_common())
        lines.append(f"Why the others abstain: {reasons}. result.json says what each needs.")
    return lines


def _advice(certificate: Certificate, diagnoses: Sequence[Diagnosis | None], inputs: Inputs) -> list[str]:
    steps = []
    if foremost(certificate.notes):
        steps.append("Look into the warning at the top before you use this result or buy more labels.")
    if None in diagnoses:
        steps.append(
            Instruction(
                "Try the gate on these rows, then on new ones:", inputs.command("apply", *inputs.same)
            )
            if on_command_line()
            else "Serve with .serve(rows) or .decide(request)."
        )
    if more := _more_labels(certificate, diagnoses, inputs):
        steps.append(more)
    elif not steps and record_of(certificate).evidence.grows_by == "extend":
        steps.append("Send every output for review. A lower target or a better signal needs fresh labels.")
    return steps


def _more_labels(certificate: Certificate, diagnoses: Sequence[Diagnosis | None], inputs: Inputs) -> str:
    """The easiest way to one more certified unit, if any. An extension spends no more delta, so it is favoured."""
    rows = record_of(certificate).rows
    spent = {"extend": 0, "fresh": rows["plan"] + rows["certify"]}
    ways = [
        (spent[why.by] + why.more_labels_overall, why.by)
        for why in diagnoses
        if why and why.more_labels_overall is not None and why.by in spent
    ]
    if not ways:
        return ""
    labels, by = min(ways, key=lambda way: way[0] * (DEARER if way[1] == "fresh" else 1))
    label = (
        f"To certify {'another' if None in diagnoses else 'a'} unit, label about {round_up(labels):,} new rows, "
        "drawn at random from all traffic, served or not"
    )
    if by == "fresh":
        return f"{label}, and certify on those alone. That certificate replaces this one, and spends its own delta."
    if on_command_line():
        return Instruction(f"{label}, and add them:", inputs.command("extend", *inputs.more))
    return f"{label}, and add them with .extend(rows)."


def _weak_groups(certificate: Certificate, groups: pd.DataFrame, inputs: Inputs) -> list[str]:
    weak = groups[groups["below_target"] & groups["certified"]].sort_values("precision", kind="stable")
    if weak.empty:
        return []
    first = weak.head(_MOST_WEAK)
    named = ", ".join(
        f"{listing([name], 40)} ({served - errors:,.0f} right of {served:,.0f})"
        for name, served, errors in zip(first["group"], first["served"], first["errors"], strict=True)
    )
    more = f", and {len(weak) - len(first):,} more in groups.csv" if len(weak) > len(first) else ""
    targets = (record_of(certificate).source["config"].get("targets") or {}) | dict(
        zip(first["group"], first["tau"], strict=True)
    )
    promise = f"tau={certificate.tau:g}", f"delta={certificate.delta:g}"
    pairs = ",".join(
        f"{json.dumps(name, ensure_ascii=False) if re.search('[,:{}]', name) else name}:{tau:g}"
        for name, tau in targets.items()
    )
    remedy = "To give each a unit of its own, certify on fresh labels:"
    return [
        f"Significantly below target inside a unit that is certified only as a whole: {named}{more}.",
        Instruction(remedy, Command(*inputs.fresh, *promise, f"targets={{{pairs}}}"))
        if on_command_line()
        else f"{remedy} harness.certify(fresh, {', '.join(promise)}, targets={targets})",
    ]


def _cost(certificate: Certificate, costs: Costs) -> tuple[str, dict[str, float]]:
    record = record_of(certificate)
    served, errors = (record.at_ends(table) for table in (record.counts.served, record.counts.errors))
    share = record.traffic_served / max(record.traffic_rows, 1)
    expected = costs.per_thousand(certificate.coverage, float(share @ (errors / np.maximum(served, 1))))
    worst = costs.per_thousand(certificate.coverage, float(share @ record.plan.alphas(record.tau)))
    saving = costs.review_all - expected
    sentence = (
        f"Expected cost per thousand outputs: {expected:,.2f}, against {costs.review_all:,.2f} for reviewing "
        f"everything ({abs(saving):,.2f} {'less' if saving >= 0 else 'more'}). With every unit at its target it "
        f"would be {worst:,.2f}."
    )
    return sentence, {"cost_per_1000": expected, "saving_per_1000": saving}


def _served_errors(certificate: Certificate, rows: Any, most: int) -> Table:
    made = decided(certificate.gate(), rows)
    if "success" not in made.frame.columns:
        raise InputError("To show served errors, the rows need their outcomes. Give the labelled rows.")
    wrong = np.flatnonzero(made.served & (outcomes(made.frame["success"]) == 0))
    wrong = wrong[np.argsort(-made.score[wrong], kind="stable")][:most]
    frame = made.frame.iloc[wrong].drop(columns="success")
    lines = zip(
        frame.index, made.score[wrong].tolist(), frame.astype(object).to_numpy().tolist(), strict=True
    )
    return Table(
        ["row", "gate's score", *map(str, frame.columns)],
        [[row, threshold_text(score), *map(shortened, cells)] for row, score, cells in lines],
    )
