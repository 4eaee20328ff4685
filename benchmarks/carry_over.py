"""The labels that a retrained model needs, when its campaign starts from the old model's.

    python benchmarks/carry_over.py --traces FOLDER [--draws N]

The old model is a real trace, and the new one is made from it: a twentieth of its answers change, doubtful ones
more often, so that it is right as often as before. All its confidences move too. Each gate is judged on the
whole trace.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import harness
from harness.report._screen import Screen
from harness.report._text import Table

TRACES = ("20news_cleanlab", "cifar100_resnet110", "imagenet_resnet101")
POOL, BUDGET, ROUND, TAU, CHANGED = 20_000, 1000, 111, 0.9, 0.05
# What the labeller gives, and the spread of the noise on the log-odds of each confidence.
CASES = (("verdict", 0.0), ("verdict", 0.5), ("class", 0.5))


def old_model(path: Path) -> pd.DataFrame:
    trace = pd.read_csv(path)
    classes = trace["group"].max() + 1
    truth = (trace["group"] + 1 - trace["success"]) % classes
    return trace.assign(prediction=trace["group"], truth=truth).drop(columns="id")


def retrained(old: pd.DataFrame, noise: float, rng: np.random.Generator) -> pd.DataFrame:
    """As many wrong answers become right as right ones become wrong."""
    new, confidence = old.copy(), old["confidence"].clip(1e-6, 1 - 1e-6)
    for side in (0, 1):
        doubt = (1 - confidence)[old["success"] == side]
        rows = rng.choice(doubt.index, round(CHANGED / 2 * len(old)), replace=False, p=doubt / doubt.sum())
        new.loc[rows, "prediction"] = (old["truth"][rows] + side) % (old["group"].max() + 1)
    moved = special.expit(special.logit(confidence) + noise * rng.standard_normal(len(old)))
    right = new["prediction"] == new["truth"]
    return new.assign(group=new["prediction"], success=right.astype(int), confidence=moved)


def judged(campaign: harness.Campaign, model: pd.DataFrame) -> tuple[float, bool]:
    """The true coverage, and whether some unit misses its target."""
    decided = campaign.certificate().explain(model[["group", "confidence"]])
    served = decided["serve"].to_numpy()
    precision = model["success"][served].groupby(decided["unit"][served].to_numpy()).mean()
    return float(served.mean()), bool((precision < TAU).any())


def start(
    model: pd.DataFrame, rows: np.ndarray, units: int, seed: int, budget: int = BUDGET, **more: object
) -> harness.Campaign:
    pool = model.iloc[rows][["group", "prediction", "confidence"]].assign(id=np.arange(rows.size))
    return harness.Campaign(pool, TAU, 0.1, units, budget, range(model["group"].max() + 1), seed, **more)


def play(campaign: harness.Campaign, model: pd.DataFrame, rows: np.ndarray, gives: str, rounds: int) -> None:
    for _ in range(rounds):
        ids = campaign.ask(ROUND)["id"].to_numpy()
        name, column = ("label", "truth") if gives == "class" else ("success", "success")
        campaign.tell({"id": ids, name: model[column].to_numpy()[rows[ids]]})


def measure(old: pd.DataFrame, units: int, seed: int) -> list[dict]:
    rng = np.random.default_rng([seed, units, len(old)])
    rows, earlier, found = rng.integers(len(old), size=POOL), {}, []
    for gives, noise in CASES:
        if gives not in earlier:
            earlier[gives] = start(old, rows, units, seed)
            play(earlier[gives], old, rows, gives, 9)
        new = retrained(old, noise, rng)
        line = {"labels": gives, "noise": noise, "units": units, "old": judged(earlier[gives], old)[0]}
        afresh = start(new, rows, units, seed, BUDGET // 3)
        play(afresh, new, rows, gives, 3)
        line["afresh 1/3"] = judged(afresh, new)[0]
        campaign = start(new, rows, units, seed, BUDGET // 3, previous=earlier[gives])
        for name, rounds in (("1/9", 1), ("1/3", 2)):
            play(campaign, new, rows, gives, rounds)
            line[name], line["false"] = judged(campaign, new)
        found.append(line)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--traces", type=Path, required=True, help="the folder of NAME.csv.gz traces")
    parser.add_argument("--draws", type=int, default=10)
    args = parser.parse_args()
    models = [old_model(args.traces / f"{name}.csv.gz") for name in TRACES]
    runs = pd.DataFrame(
        line
        for old in models
        for units in (1, 5)
        for seed in range(args.draws)
        for line in measure(old, units, seed)
    )
    cases = runs.assign(gap=runs["1/3"] - runs["old"]).groupby(["labels", "noise", "units"], sort=False)
    table = cases.mean().assign(se=cases["gap"].sem()).reset_index()
    Screen().show(
        Table.of(table, "Mean coverage, by the share of the old budget that the new model has spent")
    )


if __name__ == "__main__":
    import warnings

    warnings.simplefilter("ignore", harness.HarnessWarning)
    main()
