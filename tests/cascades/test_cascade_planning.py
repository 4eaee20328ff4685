"""The vote and the search, each against a slow and obvious twin."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import harness
from harness.cascades._batch import follow
from harness.cascades._cascade import design_of
from harness.cascades._policy import Policy, Stage
from harness.cascades._search import Goal, Search, _best_band
from harness.cascades._vote import Votes, _left_out
from harness.score._logistic import Regression


@pytest.fixture(scope="module")
def planning(chain, labelled):
    design = design_of(chain)
    return design.joined(labelled).outputs(design.models, lambda _: None).take(np.arange(500))


def test_one_step_leaves_an_item_out_as_a_refit_does():
    rng = np.random.default_rng(0)
    item, features = np.sort(rng.integers(150, size=300)), rng.normal(size=(300, 8))
    success, group = rng.random(300) < 1 / (1 + np.exp(-features[:, 0])), rng.integers(5, size=300)
    prior = np.zeros(8), np.ones(8), 0.7
    whole = Regression(features, success, group, 5)
    fit = whole.fit(*prior)
    refitted = np.empty(300)
    for out in (item == each for each in np.unique(item)):
        without = Regression(features[~out], success[~out], group[~out], 5).fit(*prior)
        refitted[out] = features[out] @ without.weights + without.offsets[group[out]]
    seen = features @ fit.weights + fit.offsets[group]
    assert np.abs(_left_out(whole, fit, item) - refitted).mean() < 0.03 * np.abs(seen - refitted).mean()


def test_the_frozen_vote_is_calibrated_and_beats_each_model(planning, chain, kit):
    votes, design = Votes(planning), design_of(chain)
    stages = [
        Stage(name, votes.rankings[at], votes.of(range(at + 1)).vote, -1e300, 1e300)
        for at, name in enumerate(planning.models)
    ]
    fresh = design.joined(kit.outputs(4000, seed=1, missing=0.1)).outputs(design.models, lambda _: None)
    followed = follow(Policy(stages, {}), fresh)
    right, score = (x[followed.model >= 0] for x in (followed.chosen(fresh.success, 0), followed.score))
    assert right.mean() > fresh.success.mean(axis=0).max() + 0.08
    for part in np.array_split(np.argsort(score), 4):
        assert right[part].mean() == pytest.approx(score[part].mean(), abs=0.05)


def test_the_band_is_the_best_of_all_bands():
    rng = np.random.default_rng(0)
    odds, gain = np.append(rng.integers(12, size=40), -np.inf), rng.normal(size=(30, 41))
    edges = np.arange(-0.5, 12)
    best = np.max(
        [gain[:, (low < odds) & (odds < high)].sum(axis=1) for low in edges for high in edges], axis=0
    )
    low, high = _best_band(odds, gain)
    assert (gain * ((low[:, None] <= odds) & (odds < high[:, None]))).sum(axis=1) == pytest.approx(best)


@pytest.mark.parametrize("review", [15, 100, 2000])
def test_the_search_comes_close_to_trying_every_order(planning, review):
    search = Search(replace(planning), Goal(0.05, {}, 1000, 0.1, review))
    found = search.best().cost
    assert found <= 1.01 * min(
        search.tried(order).cost for k in (1, 2, 3) for order in permutations(range(3), k)
    )


def test_a_cascade_costs_less_than_any_model_alone(kit):
    made, traffic = harness.cascade(kit.outputs(), kit.prices, 100, tau=0.95), kit.outputs(4000, seed=1)
    lines = made.explain(traffic)
    cost = (lines["cost"] + 100 * ~lines["serve"]).mean()
    assert made.models[0] == "small" and made.cost == pytest.approx(cost, rel=0.2)
    assert 1000 * cost < 0.8 * made.table()["cost_per_1000_alone"].min()
    assert (lines["prediction"] == traffic["small"]["label"])[lines["serve"]].mean() > 0.95


@pytest.mark.parametrize("priced", [True, False])
def test_useless_models_are_left_out(kit, priced, tmp_path):
    rng, good = np.random.default_rng(0), kit.outputs(2400)["large"]
    noise = {
        f"noise {at}": good.assign(
            prediction=rng.permutation(good["label"]), confidence=rng.random(len(good))
        )
        for at in range(5)
    }
    money = {"prices": {"good": 2, **dict.fromkeys(noise, 1)}, "review_cost": 50} if priced else {}
    made = harness.cascade({"good": good, **noise}, tau=0.96, **money)
    assert made.models == ("good",)
    assert "One model alone is best: good." in made.report(tmp_path).read_text()


def test_free_text_is_picked_and_escalated_by_its_verdicts():
    def written(seed):
        rng, tables = np.random.default_rng(seed), {}
        for name, skill in ("small", 2), ("large", 12):
            chance = rng.beta(skill, 0.6, 1500)
            columns = {
                "prediction": [f"{name} wrote {x}" for x in chance],
                "success": rng.random(1500) < chance,
            }
            tables[name] = pd.DataFrame(columns | {"mean_logprob": np.log(chance)})
        return tables

    made, traffic = harness.cascade(written(0), {"small": 1, "large": 10}, 100, tau=0.92), written(1)
    lines = made.explain(traffic)
    served = lines[lines["serve"]]
    assert len(served) > 1350 and 0.2 < (served["model"] == "small").mean() < 0.9
    assert np.mean([traffic[model]["success"][item] for item, model in served["model"].items()]) > 0.92
    assert (served["prediction"].str.split().str[0] == served["model"]).all()
    assert "wrote" not in str(design_of(made).stored())


def test_models_with_no_confidence_take_part_through_agreement(kit):
    tables = {name: table[["id", "prediction", "label"]] for name, table in kit.outputs().items()}
    made = harness.cascade(tables, tau=0.96)
    assert made.coverage > 0.7 and made.cost is None and made.table()["coverage_alone"].max() == 0


def test_a_dear_review_does_not_send_every_item_to_the_dear_model(kit):
    small = kit.outputs(3000)["small"]
    tables = {"small": small, "right": small[["id", "label"]].assign(prediction=small["label"])}
    made = harness.cascade(tables, {"small": 0, "right": 1}, review_cost=500, tau=0.85)
    assert made.coverage == 1 and made.cost < 0.5
