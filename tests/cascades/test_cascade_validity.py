"""The policy is frozen on items that are never evidence, and what is served is what was tested."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness.cascades import _make
from harness.cascades._cascade import design_of, first_sample


@pytest.fixture
def quick(monkeypatch):
    """Without the comparison with each model alone, which only the report reads."""
    monkeypatch.setattr(_make, "_alone", lambda joined, outputs, *_: [None] * len(outputs.models))


def just_unsafe(rng, clusters, size, error, models=8):
    """Whatever is served has this error: verdicts are independent of all else, and shared within a cluster."""
    items = np.arange(clusters * size)
    group = rng.choice(["a", "b"], clusters).repeat(size)
    allowed = np.where(group == "a", error["a"], error["b"])
    tables = {}
    for model in range(models):
        right = rng.random(clusters).repeat(size) >= allowed
        table = pd.DataFrame({"id": items, "group": group, "success": right})
        table = table.assign(cluster=items // size) if size > 1 else table
        tables[f"m{model}"] = table[rng.random(items.size) > 0.03]
    return tables


@pytest.mark.parametrize(
    ("size", "targets"), [(1, None), (3, {"b": 0.7})], ids=["items", "clusters and targets"]
)
def test_many_useless_models_are_not_certified_by_luck(quick, size, targets):
    rng, runs = np.random.default_rng(size), 15
    error = {"a": 0.201, "b": 0.301 if targets else 0.201}
    asked = {"tau": 0.8, "targets": targets, "groups": ["a", "b"], "planner": harness.Planner(share=0.2)}
    false = sum(
        harness.cascade(just_unsafe(rng, 200, size, error), **asked).coverage > 0 for _ in range(runs)
    )
    assert false <= stats.binom.isf(0.01, runs, 0.1)


@pytest.mark.parametrize("clustered", [False, True])
def test_no_item_or_cluster_that_planned_is_evidence(kit, quick, monkeypatch, clustered):
    tables = {
        name: table.assign(cluster=table["id"] // 3) if clustered else table
        for name, table in kit.outputs(600, missing=0.1).items()
    }
    seen, plan, certify, certified = set(), _make.plan, _make.certify_trace, []
    monkeypatch.setattr(_make, "plan", lambda items, *rest: seen.update(items.ids) or plan(items, *rest))
    monkeypatch.setattr(_make, "certify_trace", lambda x, how: certified.append(x.frame) or certify(x, how))
    made = harness.cascade(tables, tau=0.85)
    size, evidence = 3 if clustered else 1, certified[0].query("role == 'certify'")["id"]
    assert len(made.models) > 1 and len(seen) == pytest.approx(200, abs=3)
    assert not {item // size for item in seen} & set(evidence // size)
    assert sum(unit.served for unit in made.units) <= (evidence // size).nunique()


def test_nothing_in_the_evidence_moves_the_policy(kit, quick):
    def planned(evidence, rate):
        tables = {
            name: pd.concat(
                [table[:300].assign(role="plan", tokens=1), evidence[name][300:].assign(tokens=rate)]
            )
            for name, table in kit.outputs(900).items()
        }
        tables = {name: table.fillna({"role": "certify"}) for name, table in tables.items()}
        tables["small"] = tables["small"][20:]
        design = design_of(
            harness.cascade(tables, {name: {"tokens": x} for name, x in kit.prices.items()}, 100)
        )
        return design.stored()["policy"], design.models

    assert planned(kit.outputs(900), 1) == planned(kit.outputs(900, seed=1), 50)


def test_a_sorted_file_is_split_at_random_and_not_at_the_same_places(kit, quick):
    def planning(seed):
        tables = kit.outputs(300, seed)
        roles = first_sample(harness.cascade(tables, planner=harness.Planner(share=0.3)), tables).frame[
            "role"
        ]
        return (roles == "plan").to_numpy()

    first, second = planning(0), planning(1)
    assert 30 < first[:150].sum() < 60 and (first != second).any()


def test_the_counts_are_those_of_serving_each_evidence_item_a_step_at_a_time(kit, chain, labelled):
    roles, counts = first_sample(chain, labelled).frame["role"], {unit.name: [0, 0] for unit in chain.units}
    for item, given in kit.requests(labelled).items():
        step = kit.stepped(chain.decide, given)
        if roles[item] == "certify" and step.serve:
            counts[step.unit][0] += 1
            counts[step.unit][1] += step.prediction != given[step.model]["label"]
    assert counts == {unit.name: [unit.served, unit.errors] for unit in chain.units}
    assert all(unit.certified for unit in chain.units) and {unit.tau for unit in chain.units} == {0.93, 0.97}


def test_a_table_is_served_as_its_items_are_one_by_one(kit, chain):
    traffic = kit.outputs(700, seed=5, missing=0.3)
    traffic["small"] = traffic["small"].assign(
        confidence=lambda x: x["confidence"].mask(x["id"] % 9 == 0, 87)
    )
    traffic["medium"] = traffic["medium"].assign(
        prediction=lambda x: x["prediction"].mask(x["id"] % 7 == 0).mask(x["id"] % 11 == 0, "owl")
    )
    traffic["large"] = traffic["large"].assign(unfinished=lambda x: x["id"] % 5 == 0)
    lines = chain.explain(traffic).astype(object).where(lambda x: x.notna(), None)
    steps = {item: kit.stepped(chain.decide, given) for item, given in kit.requests(traffic).items()}
    for name in "serve", "prediction", "unit", "reason", "model":
        assert lines[name].to_dict() == {item: getattr(step, name) for item, step in steps.items()}
    np.testing.assert_array_equal(lines["score"].astype(float), [step.score for step in steps.values()])
    assert lines["cost"].tolist() == [sum(map(kit.prices.get, step.asked)) for step in steps.values()]
    assert {"served", "below_threshold", "no_answer"} <= set(lines["reason"])
    assert {len(step.asked) for step in steps.values()} == {1, 2, 3}


def test_outputs_that_were_not_asked_for_change_nothing(kit, chain):
    traffic = kit.outputs(300, seed=6)
    steps = {item: chain.decide(given) for item, given in kit.requests(traffic).items()}
    only_asked = {
        name: table[[name in steps[item].asked for item in table["id"]]] for name, table in traffic.items()
    }
    assert len(only_asked[chain.models[-1]]) < 150
    pd.testing.assert_frame_equal(chain.explain(only_asked).sort_index(), chain.explain(traffic))
    assert steps == {item: kit.stepped(chain.decide, given) for item, given in kit.requests(traffic).items()}


def test_an_output_with_no_verdict_is_never_skipped_by_itself(refused, quick):
    tables = just_unsafe(np.random.default_rng(0), 300, 1, {"a": 0.1, "b": 0.1}, models=2)
    tables["m0"] = tables["m0"].assign(success=lambda x: x["success"].where(x["success"]))
    for how in "refuse", "skip":
        with refused("missing_outcome"):
            harness.cascade(tables, missing_outcome=how)
    made = harness.cascade({"m0": tables["m0"]}, tau=0.7, missing_outcome="failure")
    assert made.units[0].errors > 10


def test_the_certificate_does_not_take_one_models_confidence_for_the_vote(chain, labelled, refused):
    assert not chain.certificate.decide({"group": "cat", "confidence": 1.0})
    with refused("no_column", "models_asked"):
        chain.certificate.serve(labelled["small"])


def test_a_model_that_was_run_only_where_another_was_wrong_voids_the_certificate(kit, quick, kinds, chain):
    tables = kit.outputs(600)
    wrong = tables["small"]["prediction"] != tables["small"]["label"]
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.cascade({"small": tables["small"], "large": tables["large"][wrong]})
    assert {"chosen_outputs", "failed_calls"} <= set(kinds(caught))
    good = tables["large"].assign(prediction=lambda x: x["label"])[20:]
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.cascade({"small": tables["small"], "large": good})
    assert kinds(caught) == ["failed_calls"]
    assert "chosen_outputs" not in kinds(chain.notes) and "one_try" in kinds(chain.notes)
