"""A cascade's cost beside that of the best single model, which is chosen in hindsight.

    python benchmarks/cascade.py main few units review --models FOLDER

FOLDER has a Parquet file a set, with a row for each item and model. A set is taken as the whole population: items
are drawn from it with replacement, and each result is then applied to all of it.
"""

import argparse
import time
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import harness
from harness.cascades._batch import follow
from harness.cascades._cascade import design_of
from harness.gate._gate import rule_of
from harness.gate._rule import SERVED

TAUS = {"audiomnist": 0.99, "command": 0.98, "expw": 0.9, "imdb": 0.95, "waimai": 0.95}


@dataclass(frozen=True)
class Setting:
    """`review` is in multiples of the dearest price; None makes the models free."""

    labels: int = 3000
    units: int = 1
    review: float | None = 10


SETTINGS = {
    "main": Setting(),
    "few": Setting(labels=1000),
    "units": Setting(units=5),
    "review": Setting(review=2),
    "free": Setting(review=None),
}


class Population:
    def __init__(self, frame: pd.DataFrame, tau: float) -> None:
        self.tau, self.tables = tau, {name: rows.sort_values("id") for name, rows in frame.groupby("model")}
        self.size = frame["id"].nunique()
        self.groups = sorted(frame["group" if "group" in frame else "prediction"].unique())
        self.prices = frame.groupby("model")["price"].mean().to_dict() if "price" in frame else {}
        self.traces = {name: harness.read_trace(rows) for name, rows in self.tables.items()}
        self.outputs = None

    def draw(self, labels: int, seed: int) -> dict[str, pd.DataFrame]:
        items = np.random.default_rng(seed).integers(self.size, size=labels)
        return {name: rows.iloc[items].assign(id=range(labels)) for name, rows in self.tables.items()}

    @cache  # noqa: B019
    def alone(self, labels: int, units: int, seed: int) -> dict[str, float]:
        """Each model's true coverage under `certify` on all the labels."""
        return {
            name: harness.certify(rows, tau=self.tau, units=units, groups=self.groups)
            .serve(self.traces[name])
            .mean()
            for name, rows in self.draw(labels, seed).items()
        }

    def applied(self, chain: harness.Cascade) -> tuple[float, float, bool]:
        """True coverage, the mean price paid, and whether any certified unit is below its target.

        This is `chain.explain`, with the population joined only once.
        """
        design, first = design_of(chain), self.outputs is None
        if first:
            self.outputs = design.joined(self.traces).outputs(design.models, lambda _: None)
        price = [each.price.usual for each in design.models]
        followed = follow(design.policy, replace(self.outputs, price=np.tile(price, (self.size, 1))))
        signals = {"confidence": followed.score, "models_asked": followed.stages.astype(float)}
        group = followed.chosen(self.outputs.group, -1)
        unit, reason, _ = rule_of(chain.certificate.gate()).batch(self.outputs.groups, group, signals)
        served, right = reason == SERVED, followed.chosen(self.outputs.success, 0)
        assert not first or (chain.serve(self.traces) == served).all()
        false = any(right[served & (unit == at)].mean() < self.tau for at in np.unique(unit[served]))
        return served.mean(), followed.cost.mean(), false


def compared(population: Population, setting: Setting, seeds: range) -> dict[str, float]:
    units, prices = min(setting.units, len(population.groups)), population.prices
    review = setting.review and setting.review * max(prices.values())
    money = {"prices": prices, "review_cost": review} if review else {}
    runs, seconds = [], 0.0
    for seed in seeds:
        drawn, started = population.draw(setting.labels, seed), time.process_time()
        chain = harness.cascade(drawn, tau=population.tau, units=units, groups=population.groups, **money)
        seconds += time.process_time() - started
        runs.append(population.applied(chain))
    coverage, paid, false = np.array(runs, dtype=float).T
    alone = pd.DataFrame([population.alone(setting.labels, units, seed) for seed in seeds]).mean()
    line = {"coverage": coverage.mean(), "best alone": alone.max(), "false": false.mean()}
    if review:
        ratio = (paid + review * (1 - coverage)) / (pd.Series(prices) + review * (1 - alone)).min()
        line |= {"cost ratio": ratio.mean(), "its error": ratio.std(ddof=1) / len(seeds) ** 0.5}
    return line | {"seconds": seconds / len(seeds)}


def others() -> dict[str, Population]:
    """Sets on which nothing was tuned: scikit-learn's models on made-up items, priced by rank of accuracy."""
    from sklearn import datasets, discriminant_analysis, ensemble, linear_model, naive_bayes, neighbors

    sets = {}
    for classes, tau in (2, 0.95), (10, 0.9):
        x, y = datasets.make_classification(
            14_000, 20, n_informative=10, n_classes=classes, class_sep=1.0 + classes / 20, random_state=0
        )
        zoo = [
            naive_bayes.GaussianNB(),
            linear_model.LogisticRegression(),
            discriminant_analysis.QuadraticDiscriminantAnalysis(reg_param=0.1),
            neighbors.KNeighborsClassifier(15),
            ensemble.ExtraTreesClassifier(40, random_state=0),
        ]
        tables = []
        for model in zoo:
            chances = model.fit(x[:2000], y[:2000]).predict_proba(x[2000:])
            columns = {
                "prediction": chances.argmax(axis=1),
                "label": y[2000:],
                "confidence": chances.max(axis=1),
            }
            tables.append(pd.DataFrame(columns).reset_index(names="id").assign(model=type(model).__name__))
        tables.sort(key=lambda rows: (rows["prediction"] == rows["label"]).mean())
        frame = pd.concat(rows.assign(price=3.0**rank) for rank, rows in enumerate(tables))
        sets[f"{classes} classes"] = Population(frame, tau)
    return sets


def bargain(frame: pd.DataFrame, tau: float, seeds: range) -> dict[str, float]:
    """The dearest model's answers are the labels, and the cheapest model stands in for it where it can.

    Both are asked to agree with those answers on tau of a pool of 10,000 items. The figure is the share of the
    pool that the dearest model is paid for, labels included. BARGAIN's promise ends with the pool.
    """
    from BARGAIN.models.AbstractModels import Oracle, Proxy
    from BARGAIN.process.BARGAIN_A import BARGAIN_A

    # These look the outputs up in arrays, where BARGAIN's own methods would start a thread for each call.
    class Cheap(Proxy):
        def get_preds_and_scores(self, items: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return answer[items], confidence[items]

    class Dear(Oracle):
        def get_pred(self, items: np.ndarray, _: np.ndarray) -> np.ndarray:
            return truth[items]

        def is_answer_correct(self, _: np.ndarray, items: np.ndarray, said: np.ndarray) -> np.ndarray:
            return truth[items] == said

    price = frame.groupby("model")["price"].mean()
    cheap, dear = (
        frame[frame["model"] == name].sort_values("id") for name in (price.idxmin(), price.idxmax())
    )
    runs = []
    for seed in seeds:
        items = np.random.default_rng(seed).integers(len(cheap), size=10_000)
        answer, confidence = (cheap[name].to_numpy()[items] for name in ("prediction", "confidence"))
        truth = dear["prediction"].to_numpy()[items]
        said, paid = BARGAIN_A(Cheap(False), Dear(False), tau, 0.1, verbose=False, seed=seed).process(
            np.arange(items.size), return_oracle_usage=True
        )
        pool = {"cheap": pd.DataFrame({"prediction": answer, "confidence": confidence, "label": truth})}
        pool["dear"] = pd.DataFrame({"prediction": truth, "label": truth})
        # What is not served goes to the dear model too. Where it was asked already, that costs nothing more.
        chain = harness.cascade(
            {name: x[:1000] for name, x in pool.items()}, {"cheap": 0, "dear": 1}, 10, tau
        )
        lines = chain.explain({name: x[1000:] for name, x in pool.items()})
        ours = np.append(np.ones(1000), (lines["cost"] > 0) | ~lines["serve"])
        wrong = (lines["serve"] & (lines["prediction"] != truth[1000:])).sum() / items.size
        runs.append([ours.mean(), 1 - wrong, np.mean(paid), np.mean(np.array(said) == truth)])
    return dict(
        zip(["cascade", "its agreement", "BARGAIN", "BARGAIN's agreement"], np.mean(runs, 0), strict=True)
    )


def unsafe(runs: int) -> dict[str, dict[str, float]]:
    """Twelve useless models, whose every answer is wrong a little too often. Each certificate is a false one."""
    lines = {}
    for name, size, targets in ("items", 1, None), ("clusters and targets", 3, {"b": 0.7}):
        rng, false = np.random.default_rng(size), 0
        for _ in range(runs):
            items, group = np.arange(450 * size), rng.choice(["a", "b"], 450).repeat(size)
            error = np.where((group == "b") & bool(targets), 0.301, 0.201)
            tables = {}
            for model in range(12):
                columns = {
                    "success": rng.random(450).repeat(size) >= error,
                    "confidence": rng.random(items.size),
                }
                table = pd.DataFrame({"id": items, "cluster": items // size, "group": group, **columns})
                tables[f"m{model}"] = table[rng.random(items.size) > 0.05]
            false += harness.cascade(tables, tau=0.8, targets=targets, groups=["a", "b"]).coverage > 0
        lines[name] = {"false": false / runs}
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=[*SETTINGS, "others", "bargain", "unsafe"])
    parser.add_argument("--models", type=Path, default=Path("models"))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.first_seed, options.first_seed + options.draws)

    @cache
    def population(name: str) -> Population:
        return Population(pd.read_parquet(options.models / f"{name}.parquet"), TAUS.get(name, 0.9))

    for part in options.parts:
        if part in SETTINGS:
            names = [*TAUS, *["mmlu_pro"] * (part == "free")]
            lines = {name: compared(population(name), SETTINGS[part], seeds) for name in names}
        elif part == "others":
            lines = {name: compared(each, Setting(), seeds) for name, each in others().items()}
        elif part == "bargain":
            lines = {
                name: bargain(pd.read_parquet(options.models / f"{name}.parquet"), 0.9, seeds)
                for name in TAUS
            }
        else:
            lines = unsafe(options.draws)
        table = pd.DataFrame(lines).T
        mean = table.mean()
        if "cost ratio" in table:
            mean["cost ratio"], mean["its error"] = np.exp(np.log(table["cost ratio"]).mean()), np.nan
        print(f"\n{part}\n{pd.concat([table, mean.to_frame('mean').T]).round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
