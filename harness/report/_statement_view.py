"""A statement, for the auditor who signs it."""

import math
from collections.abc import Mapping
from typing import Any

from harness.certificate._guarantee import percent
from harness.monitor._statement import NO_UNIT, Statement
from harness.report._page import Section
from harness.report._text import Figure, Table, counted, listing, natural
from harness.report._views import View

Document = Mapping[str, Any]


def view(statement: Statement) -> View:
    document = statement.document
    lines = _lines(document, False)
    serving, table = [line for line in lines if line["served"]], lines_table(document)
    sure, length = percent(1 - document["delta"]), document["period"]
    promise = (
        f"With a chance of at least {sure}, in every unit the share of served outputs that were right is at least "
        'the figure under "at least". That holds for all of this monitor\'s statements since the start '
        "together, whatever the traffic or the gate did. The chance is over the draw of the audits alone."
    )
    by_period: list[str | Table] = [
        lines_table(document, by_period=True),
        f"Each {length} is a statement of its own, with a chance of {sure} of its own, so among many a few may be "
        f"wrong. It covers the rows fed so far: rows that come late are added to their {length}. Times are in UTC.",
    ]
    return View(
        "Statement of what was delivered",
        verdict(document),
        mood="good" if serving and all(line["shown"] for line in serving) else "neutral",
        about={
            "Model": document["model"] or "not named",
            "Gate": "steered, and not certified" if document["steered"] else "the certificate's",
            "Certificate": document["certificate"][:12],
        },
        warnings=_warnings(document),
        sections=[
            Section("Since the start", [promise, table, covered(document)]),
            *([Section(f"By {length}", by_period)] if _lines(document, True) else []),
            Section("What this rests on", _conditions(document)),
        ],
        template="statement.html.jinja",
        values={"digest": document["digest"]},
        brief=table,
    )


def verdict(document: Document) -> str:
    serving = [line for line in _lines(document, False) if line["served"]]
    if not serving:
        return "The statement covers no served output yet."
    served, most = (sum(line[name] for line in serving) for name in ("served", "most_errors"))
    units = [line for line in serving if line["unit"] is not None]
    shown = sum(line["shown"] for line in units)
    return (
        f"Of {counted(served, 'output')} served, at least {math.floor(1000 * (served - most) / served) / 10:g}% were "
        f"right, with {percent(1 - document['delta'])} confidence. So far the audits prove the target in "
        f"{shown:,} of {counted(len(units), 'unit')}."
    )


def covered(document: Document) -> str:
    if not document["later_feeds"]:
        return f"It covers {counted(document['feeds'], 'feed')}, which is all so far, and promises nothing of the next."
    return (
        f"It covers {document['feeds']:,} of {counted(document['feeds'] + document['later_feeds'], 'feed')}. Nothing "
        f"can be said yet of the {counted(document['later_served'], 'output')} served later, for want of answers to "
        f"{counted(document['open_audits'], 'audit')}."
    )


def lines_table(document: Document, by_period: bool = False) -> Table:
    """A bound is rounded down, so that what is printed is true."""
    rows = [
        [
            *[line["period"]] * by_period,
            line["unit"] or NO_UNIT,
            *(line[name] for name in ("served", "audited", "errors", "precision")),
            Figure(f"{1000 * (line['served'] - line['most_errors']) // line['served'] / 1000:.3f}")
            if line["served"]
            else None,
            line["target"] and Figure(f"{line['target']:g}"),
            line["shown"] if line["served"] and line["target"] else None,
        ]
        for line in _lines(document, by_period)
    ]
    columns = [
        *["period"] * by_period,
        "unit",
        "served",
        "audited",
        "errors",
        "estimate",
        "at least",
        "target",
        "shown",
    ]
    return Table(
        columns, rows, "" if by_period else "The share of served outputs that were right", 1 + by_period
    )


def _lines(document: Document, by_period: bool) -> list[Document]:
    lines = (line for line in document["lines"] if (line["period"] is not None) == by_period)
    return sorted(
        lines, key=lambda line: (line["period"] or "", line["unit"] is None, natural(line["unit"] or ""))
    )


def _warnings(document: Document) -> list[str]:
    strays = sum(line["served"] for line in _lines(document, False) if line["unit"] is None)
    words = (
        f"{counted(strays, 'served output')} were in no unit, and no gate of this certificate serves such rows. "
        "Only those that were audited and right count as right."
    )
    return [words] * bool(strays)


def _conditions(document: Document) -> list[str]:
    given_up = sum(line["given_up"] for line in _lines(document, False))
    by = f" They were given by {listing(document['labellers'], 200)}." * bool(document["labellers"])
    facts = [
        (given_up, "were given up or are disputed, and count as errors"),
        (document["corrections"], "were corrected after they were first answered"),
    ]
    served = "Every served output was fed to the monitor, once."
    if document["inferred"]:
        served += (
            f" For {document['inferred']:,} of those fed so far, no log said so: the monitor worked out what the "
            "gate would serve, which is right only if that gate was the one deployed."
        )
    if document["undated"] and _lines(document, True):
        served += f" {document['undated']:,} are in no listed {document['period']}."
    return [
        served,
        f"The answers to the audits are true.{by}"
        + "".join(f" Of the audits, {count:,} {words}." for count, words in facts if count)
        + " Complaints and reviewers' verdicts on other rows play no part.",
        "Each served output was drawn for audit by a coin of its own, which follows from the row and the monitor's "
        "seed. Nobody used that seed to choose which rows to serve or feed, or tried several seeds or rates and kept "
        "the best.",
        "It counts outputs, so a user with many weighs more than a user with few. A target that is not shown may "
        "still have been met: the bound comes closer to the estimate as audits add up.",
    ]
