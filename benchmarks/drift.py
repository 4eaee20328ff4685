"""Steering beside three simpler ways to run a gate, on traffic that drifts.

    python benchmarks/drift.py --data FOLDER [--seeds N] [--first-seed N] [PART ...]

The parts are targets, sensitivity, others, still and speed.
FOLDER holds streams/*.csv.gz and traces/*.csv.gz; docs/benchmarks.md says what they are. The first 1,000 rows of a
stream are certified. Then come feeds of 100 rows, or of 500 in a stream of 50,000 or more. A tenth of the served
rows are audited, and all the others are reviewed.

- Kept: the share of runs in which every unit's precision over the whole stream met the target.
- Served: as a share of what the best confidence threshold for each unit and tenth of the stream would serve.
- Excess: errors beyond what the target allows, summed over those tenths and units, for each thousand served.

Exits 1 if steering misses a target.
"""

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from monitor import heading, line
from scipy import special

import harness

LABELLED, AUDIT, TENTHS = 1000, 0.1, 10
KEPT, SERVED, EXCESS = 0.9, 0.88, 7
STREAMS = {
    "electricity": 0.85,
    "weather": 0.85,
    "crisis_informative": 0.85,
    "reuters_places": 0.95,
    "tennis": 0.75,
}
COLUMNS = ["id", "group", "success", "confidence"]


@dataclass(frozen=True)
class Run:
    name: str
    rows: pd.DataFrame
    tau: float
    units: int | str
    seed: int
    feed_rows: int = 0

    @cached_property
    def certificate(self) -> harness.Certificate:
        return self.certified(self.rows[:LABELLED])

    def certified(self, rows: pd.DataFrame) -> harness.Certificate:
        return harness.certify(rows, tau=self.tau, units=self.units, seed=self.seed)

    @cached_property
    def later(self) -> pd.DataFrame:
        return self.rows[LABELLED:].reset_index(drop=True)

    @property
    def feed(self) -> int:
        return self.feed_rows or (500 if len(self.rows) >= 50_000 else 100)

    @cached_property
    def unit(self) -> np.ndarray:
        """Of every row, the labelled ones too."""
        return pd.factorize(self.rows["group"])[0] * (self.units == "groups")

    @cached_property
    def cell(self) -> np.ndarray:
        return self.unit[LABELLED:] * TENTHS + np.arange(len(self.later)) * TENTHS // len(self.later)

    @cached_property
    def hindsight(self) -> int:
        parts = self.later.groupby(self.cell)
        return sum((part["confidence"] >= just_meeting(part, self.tau)).sum() for _, part in parts)

    def scored(self, served: np.ndarray) -> dict:
        wrong = self.later["success"].to_numpy()[served] == 0
        beyond = np.bincount(self.cell[served], wrong - (1 - self.tau), (self.unit.max() + 1) * TENTHS)
        return {
            "name": self.name,
            "kept": (beyond.reshape(-1, TENTHS).sum(axis=1) <= 1e-9).all(),
            "served": served.sum() / self.hindsight,
            "excess": 1000 * np.maximum(beyond, 0).sum() / max(served.sum(), 1),
            "precision": 1 - wrong.mean() if wrong.size else np.nan,
        }


def just_meeting(rows: pd.DataFrame, tau: float) -> float:
    """The lowest confidence threshold at which these rows meet the target; infinite if there is none."""
    order = np.argsort(-rows["confidence"].to_numpy())
    confidence, right = rows["confidence"].to_numpy()[order], rows["success"].to_numpy()[order].cumsum()
    meets = (right >= tau * np.arange(1, order.size + 1) - 1e-9) & (np.diff(confidence, append=-1) < 0)
    return confidence[meets].min(initial=np.inf)


def left_alone(run: Run) -> np.ndarray:
    return run.certificate.serve(run.later)


def certified_again(run: Run) -> np.ndarray:
    """On an alarm, the next 1,000 rows are all reviewed, and certified."""
    later, certificate, at = run.later, run.certificate, 0
    checked = np.random.default_rng(run.seed).random(len(later)) < AUDIT
    served = np.zeros(len(later), dtype=bool)
    while at < len(later):
        monitor = harness.Monitor(certificate)
        monitor.update(later.assign(success=later["success"].where(checked))[at:])
        end = at + -(-monitor.alarms[0].position // run.feed) * run.feed if monitor.alarms else len(later)
        served[at:end] = certificate.serve(later[at:end])
        at = end + LABELLED
        if at < len(later):
            certificate = run.certified(later[end:at])
    return served


def latest_labels(run: Run) -> np.ndarray:
    """The threshold that just meets the target on the latest 1,000 of a random tenth of all rows."""
    rows, unit = run.rows, run.unit
    labelled = (np.random.default_rng(run.seed).random(len(rows)) < AUDIT) | (np.arange(len(rows)) < LABELLED)
    served, confidence = np.zeros(len(rows), dtype=bool), rows["confidence"].to_numpy()
    for first in range(LABELLED, len(rows), run.feed):
        latest, part = np.flatnonzero(labelled[:first])[-LABELLED:], slice(first, first + run.feed)
        own = (rows.iloc[latest[unit[latest] == each]] for each in range(unit.max() + 1))
        served[part] = confidence[part] >= np.array([just_meeting(each, run.tau) for each in own])[unit[part]]
    return served[LABELLED:]


def steered(run: Run, audit: float = AUDIT, **options: int) -> np.ndarray:
    return harness.replay(
        run.certificate, run.later, audit=audit, feed=run.feed, seed=run.seed, **options
    ).steered


def drawn(data: Path, names: list[str], size: int, rng: np.random.Generator) -> pd.DataFrame:
    """So many rows from each trace in turn."""
    parts = [pd.read_csv(data / "traces" / f"{name}.csv.gz") for name in names]
    rows = pd.concat([part.iloc[rng.integers(len(part), size=size)] for part in parts], ignore_index=True)
    return rows.assign(id=rows.index)[COLUMNS]


def tuning_runs(data: Path, seeds: range) -> Iterator[Run]:
    """The streams that steering's constants were chosen on."""
    for name, tau in STREAMS.items():
        rows = pd.read_csv(data / "streams" / f"{name}.csv.gz")[COLUMNS]
        yield from (Run(name, rows, tau, 1, seed) for seed in seeds)
    for seed in seeds:
        names = ["imagenet_resnet101", "cifar100_resnet110", "imagenet_resnet101"]
        rows = drawn(data, names, 20_000, np.random.default_rng(seed))
        yield Run("swap", rows.assign(group=rows["group"] % 4), 0.9, "groups", seed)


# What each adds to the log odds of an error, from the time (0 to 1), the group (0 to 3) and those log odds.
DRIFTS: dict[str, Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]] = {
    "sudden": lambda at, group, odds: 1.0 * (at > 0.5),
    "gradual": lambda at, group, odds: 1.5 * at,
    "seasonal": lambda at, group, odds: 0.7 * np.sin(10 * np.pi * at),
    "one unit fails and recovers": lambda at, group, odds: 4.0 * ((group == 0) & (at > 0.3) & (at < 0.5)),
    "confident errors": lambda at, group, odds: (at > 0.3) * 0.7 * np.maximum(-2 - odds, 0),
    "improving": lambda at, group, odds: 0.5 - 1.5 * at,
}


def synthetic(drift: Callable, size: int, rng: np.random.Generator) -> pd.DataFrame:
    group, at = rng.choice(4, size, p=[0.4, 0.3, 0.2, 0.1]), np.arange(size) / size
    odds = rng.normal(-1.8, 1.6, size)
    success = rng.random(size) > special.expit(odds + drift(at, group, odds))
    return pd.DataFrame(
        dict(zip(COLUMNS, (range(size), group, 1 * success, special.expit(-odds)), strict=True))
    )


def other_runs(data: Path, seeds: range) -> Iterator[Run]:
    """Drifts that played no part in choosing the constants."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        for name, drift in DRIFTS.items():
            yield Run(name, synthetic(drift, 60_000, rng), 0.9, "groups", seed)
        yield Run("seasonal, feeds of 5,000", synthetic(DRIFTS["seasonal"], 400_000, rng), 0.9, 1, seed, 5000)
        rows = drawn(data, ["qa_llama3_70b", "qa_gpt35"], 15_000, rng)
        yield Run("a weaker LLM", rows[rows["group"].isin(rows["group"][:LABELLED])], 0.85, 1, seed)


def figures(scores: pd.DataFrame) -> list[str]:
    return [
        f"{scores['kept'].mean():.2f}",
        f"{scores['served'].mean():.2f}",
        f"{scores['excess'].mean():.1f}",
    ]


def scores_of(method: Callable[[Run], np.ndarray], runs: list[Run]) -> pd.DataFrame:
    return pd.DataFrame(run.scored(method(run)) for run in runs)


def targets(runs: list[Run]) -> bool:
    heading("Method", "Kept", "Served", "Excess", *dict.fromkeys(f"{run.name} ({run.tau})" for run in runs))
    for name, method in {
        "The first certificate, left alone": left_alone,
        "On an alarm, review 1,000 rows and certify again": certified_again,
        "The threshold that just meets tau on the latest 1,000 random labels": latest_labels,
        "Steering": steered,
    }.items():
        scores = scores_of(method, runs)
        line(
            name,
            *figures(scores),
            *(f"{x:.3f}" for x in scores.groupby("name", sort=False)["precision"].mean()),
        )
    return (
        scores["kept"].mean() >= KEPT
        and scores["served"].mean() >= SERVED
        and scores["excess"].mean() <= EXCESS
    )


def sensitivity(runs: list[Run]) -> None:
    heading("Steering with", "Kept", "Served", "Excess")
    for name, options in {
        **{f"audits of {rate:.0%}": {"audit": rate} for rate in (0.1, 0.05, 0.01)},
        **{f"labels {late} feed{'s' * (late > 1)} late": {"late": late} for late in (1, 5, 20)},
        "no reviewers' verdicts": {"verdicts": False},
    }.items():
        line(name, *figures(scores_of(partial(steered, **options), runs)))


def others(runs: list[Run]) -> None:
    heading("Drift", "Left alone: kept", "served", "excess", "Steered: kept", "served", "excess")
    fixed, moved = scores_of(left_alone, runs), scores_of(steered, runs)
    for name in fixed["name"].unique():
        line(name, *figures(fixed[fixed["name"] == name]), *figures(moved[moved["name"] == name]))
    line("All", *figures(fixed), *figures(moved))


def still(data: Path, seeds: range) -> bool:
    """With no drift, steering should end up serving more than the first certificate."""
    heading(
        "No drift, four units",
        "The certificate serves",
        "Steering, in the last tenth",
        "Kept",
        "Runs with more",
    )
    gained = True
    for name in ("imagenet_resnet101", "cifar100_resnet110"):
        found = []
        for seed in seeds:
            rows = drawn(data, [name], 40_000, np.random.default_rng(seed))
            run = Run(name, rows.assign(group=rows["group"] % 4), 0.9, "groups", seed)
            served, last = steered(run), slice(-len(run.later) // TENTHS, None)
            found.append((left_alone(run)[last].mean(), served[last].mean(), run.scored(served)["kept"]))
        before, after, kept = np.array(found).T
        line(name, *(f"{each.mean():.2f}" for each in (before, after, kept, after > before)))
        gained &= after.mean() > before.mean()
    return gained


def speed(size: int = 1_000_000, feeds: int = 5) -> None:
    """Steered feeds with text ids and a time, in which 1% are audited and every row gets its label."""
    heading("Feed", "update", "tell", "save", "load", "State")
    rng = np.random.default_rng(0)
    certificate = harness.certify(synthetic(lambda *_: 0, 5000, rng), tau=0.9, units="groups")
    monitor = harness.Monitor(certificate, audit=0.01, steer=True)

    def timed(work: Callable, *arguments: object) -> str:
        began = time.process_time()
        work(*arguments)
        return f"{time.process_time() - began:.2f} s"

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "state.json"
        for number in range(feeds):
            rows = synthetic(lambda *_: 0, size, rng)
            rows["id"] = f"request-{number}-" + rows["id"].astype(str)
            rows["time"] = pd.Timestamp(2026, 1, 1 + number) + pd.to_timedelta(rows.index * 80, "ms")
            served = monitor.gate().serve(rows)
            update = timed(monitor.update, rows.drop(columns="success").assign(served=served))
            tell = timed(
                monitor.tell, rows.loc[rows["id"].isin(monitor.ask()["id"]) | ~served, ["id", "success"]]
            )
            stored = timed(monitor.save, path), timed(harness.Monitor.load, path, certificate)
            line(number + 1, update, tell, *stored, f"{path.stat().st_size / 1e6:.1f} MB")


def main() -> int:
    parts = ("targets", "sensitivity", "others", "still", "speed")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared" / "data")
    parser.add_argument("--seeds", type=int, default=32)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    asked, data = set(arguments.parts or parts), arguments.data
    if asked - set(parts):
        parser.error(f"choose from {', '.join(parts)}")
    warnings.simplefilter("ignore", harness.HarnessWarning)
    seeds, met = range(arguments.first_seed, arguments.first_seed + arguments.seeds), True
    runs = list(tuning_runs(data, seeds)) if asked & {"targets", "sensitivity"} else []
    if "targets" in asked:
        met &= targets(runs)
    if "sensitivity" in asked:
        sensitivity(runs)
    if "others" in asked:
        others(list(other_runs(data, seeds)))
    if "still" in asked:
        met &= still(data, seeds)
    if "speed" in asked:
        speed()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
