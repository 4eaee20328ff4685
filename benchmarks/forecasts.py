"""The label forecasts against what then happens, with each trace taken as the population.

python benchmarks/forecasts.py --traces FOLDER
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from campaigns import campaign
from certified_coverage import CIFAR, NEWS, Cell, population

import harness
from harness.certificate._diagnosis import diagnose
from harness.design._population import Population, as_frame
from harness.design._size import Pilot
from harness.plan._spec import Planner, Target
from harness.trace._rows import Labelled


def pilots(name: str, world: Population, rng: np.random.Generator) -> None:
    def coverage(rows: Labelled, labels: int, repeats: int) -> float:
        return Pilot(rows, Target(0.9, 0.1, 4), Planner(), 0, repeats).outlook(labels).coverage

    samples = [Labelled(world.draw(1000, rng), groups=tuple(world.atoms.names)) for _ in range(12)]
    for labels in (1000, 10_000):
        frames = (as_frame(world.draw(labels, rng)) for _ in range(60))
        truth = np.mean(
            [world.judge(harness.certify(frame, units=4, groups=world.atoms.names))[0] for frame in frames]
        )
        errors = np.array([coverage(sample, labels, 10) for sample in samples]) - truth
        print(
            f"{name}, {labels:,} labels: coverage {truth:.3f}; "
            f"pilots of 1,000 err by {errors.mean():+.3f} (sd {errors.std(ddof=1):.3f})"
        )


def budgets(name: str, world: Population, rng: np.random.Generator) -> None:
    """What `size` says of a campaign, with the whole trace as its pilot, against real campaigns."""
    rows = Labelled(world.atoms, groups=tuple(world.atoms.names))
    for labels, units in (300, 1), (1000, 4), (3000, 4):
        cell, said = (
            Cell("", name, labels, units, 0.9),
            Pilot(rows, Target(0.9, 0.1, units), Planner(), 0, 20),
        )
        found = [campaign(world, world.draw(20 * labels, rng), cell, seed)[0] for seed in range(8)]
        print(
            f"{name}, {labels:,} labels, J={units}: said {said.campaign(labels):.3f}, got {np.mean(found):.3f}"
        )


def abstentions(name: str, world: Population, tau: float, rng: np.random.Generator) -> None:
    """Add the labels that one abstaining unit is told to, and see whether it then certifies."""
    outcomes = []
    for _ in range(100):
        gate = harness.certify(as_frame(world.draw(1000, rng)), tau, units="groups", groups=world.atoms.names)
        advice = [
            (index, why) for index, why in enumerate(diagnose(gate._record)) if why and why.by == "extend"
        ]
        if advice:
            index, why = advice[rng.integers(len(advice))]
            added = as_frame(world.draw(why.more_labels_overall, rng))
            outcomes.append(gate.extend(added).units[index].certified)
    print(f"{name}, tau={tau}: {np.mean(outcomes):.2f} of {len(outcomes)} advised units certify")


def campaigns(name: str, world: Population, rng: np.random.Generator) -> None:
    """What each next hundred labels was said to add, and what it added."""
    said, added = [], []
    for _ in range(8):
        pool = as_frame(world.draw(20_000, rng))
        run = harness.Campaign(pool.drop(columns="success"), units=4, budget=1000, groups=world.atoms.names)
        for _ in range(10):
            said.append(run.forecast(100))
            rows = run.ask(100)
            run.tell(rows.assign(success=pool["success"][rows.index]))
        added += np.diff(run.history()["coverage"], prepend=0).tolist()
    print(
        f"{name}: said {np.mean(said):.3f} a round, added {np.mean(added):.3f}, "
        f"correlation {np.corrcoef(said, added)[0, 1]:.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traces", type=Path, required=True)
    folder, generator = parser.parse_args().traces, np.random.default_rng(0)
    warnings.simplefilter("ignore", harness.HarnessWarning)
    for trace in (NEWS, CIFAR, "bfcl"):
        pilots(trace, population(trace, folder), generator)
        budgets(trace, population(trace, folder), generator)
        campaigns(trace, population(trace, folder), generator)
    for trace, target in product((NEWS, "bfcl"), (0.9, 0.95)):
        abstentions(trace, population(trace, folder), target, generator)
