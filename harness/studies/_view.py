"""The view of a study. It is here because `report` lies below the studies and cannot know them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import chain
from typing import Any

from harness.report._page import Section
from harness.report._plots import Picture
from harness.report._text import Table, listing
from harness.report._views import View, remarks, warnings_in
from harness.studies._claims import AGREES, DIFFERS, DIRECTION, FACTOR, SLIGHT, UNCLEAR, Claim
from harness.studies._runner import Study, Tables
from harness.studies._seeds import SEEDS, TOO_FEW, across_seeds

_RULE = (
    f"An effect is a difference in coverage, with its 95% interval. It '{AGREES}' if the interval lies on the "
    f"paper's side of zero and the mean is within a factor of {FACTOR} of the paper's, and is '{DIRECTION}' if "
    f"the size is further off. It '{DIFFERS}' if the interval shows no effect in the paper's direction and rules "
    f"out one of half its size. 'Next to nothing' means within {SLIGHT} of zero. A verdict must hold at each of "
    f"{SEEDS} seeds or more, or the claim is '{UNCLEAR}'. A row with no verdict only describes."
)
_TALLIED = {
    AGREES: "Claims that agree with the paper",
    DIRECTION: "in direction only",
    DIFFERS: "that differ",
    UNCLEAR: "unclear",
    TOO_FEW: f"that need {SEEDS} seeds for a verdict",
}


def view(
    study: Study[Any],
    tables: Tables,
    facts: Mapping[str, Any],
    seed: int,
    models: Mapping[str, Sequence[str]],
    notes: Sequence[str],
) -> View:
    """`facts` opens result.json, and `models` names the models of each domain that was read."""
    (found, by_seed), name = across_seeds(study, tables), facts["study"]
    rows = [(each.claim, each.paper, each.ours, each.verdict) for each in found.claims]
    claims = Table(("claim", "paper", "ours", "verdict"), rows)
    tally = Counter(each.verdict for each in found.claims)
    counts = ", ".join(f"{key}={count}" for key, count in facts["counts"].items())
    ran = f"study={name}, {facts['size']} size ({counts}), from seed {seed}."
    pictures = [Picture(f"{name}.png", found.panels, found.caption)] if found.panels else []
    return View(
        study.title,
        _lead(tally),
        [
            f"For verdicts, add study.seeds={SEEDS}, or study.size=full for narrower intervals too."
            if tally[TOO_FEW]
            else "Quote a verdict with its figures: our generator and models are not the paper's."
        ],
        mood="alarm" if any(_refuted(each) for each in found.claims) else "neutral",
        about={
            "Data": listing(list(models), 120) or "simulated",
            "Model": listing(list(dict.fromkeys(chain(*models.values()))), 120) or "none",
        },
        warnings=[
            *(f"A check failed. {each.claim}: {each.ours}." for each in found.claims if _refuted(each)),
            *warnings_in(notes),
        ],
        sections=[
            Section("Claims", [claims, ran, found.method, _RULE, *notes]),
            Section("Details", [*pictures, *_each_seed(found.claims, by_seed), *found.tables]),
        ],
        screen=[claims, ran, found.method, _RULE, *remarks(notes)],
        files={f"{table}.csv": frame for table, frame in tables.items()},
        result={
            **facts,
            "claims": [
                asdict(each)
                | {
                    "seeds": [
                        {"seed": number, "value": own[each.claim].value, "verdict": own[each.claim].verdict}
                        for number, own in by_seed.items()
                    ]
                }
                for each in found.claims
            ],
            "tables": {
                each.title: [dict(zip(each.columns, row, strict=True)) for row in each.rows]
                for each in found.tables
            },
            "notes": [found.method, *notes],
        },
        headline={verdict: tally[verdict] for verdict in _TALLIED if verdict != TOO_FEW},
    )


def _lead(tally: Counter[str]) -> str:
    if not any(tally[verdict] for verdict in _TALLIED):
        return "The paper has no figures to hold these against, so there are no verdicts."
    if not any(tally[verdict] for verdict in _TALLIED if verdict != TOO_FEW):
        return f"No verdicts yet: a verdict must hold at {SEEDS} seeds, and this run has fewer."
    shown = (verdict for verdict in _TALLIED if tally[verdict] or verdict == AGREES)
    return "; ".join(f"{_TALLIED[verdict]}: {tally[verdict]}" for verdict in shown) + "."


def _refuted(claim: Claim) -> bool:
    return claim.basis != "estimate" and claim.verdict == DIFFERS


def _each_seed(claims: Sequence[Claim], by_seed: Mapping[int, Mapping[str, Claim]]) -> list[Table]:
    rows = [
        (each.claim, *(f"{own[each.claim].ours} {own[each.claim].verdict}" for own in by_seed.values()))
        for each in claims
        if each.verdict
    ]
    columns = ("claim", *(f"seed {seed}" for seed in by_seed))
    return [Table(columns, rows, "Each seed alone")] if rows and len(by_seed) > 1 else []
