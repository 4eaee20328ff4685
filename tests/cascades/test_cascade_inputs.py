"""The forms that outputs may take, and what is refused."""

import pandas as pd
import pytest

import harness
from harness.cascades._cascade import design_of


@pytest.fixture(scope="module")
def few(kit):
    return kit.outputs(450, missing=0.05)


def made_of(tables, **more):
    made = harness.cascade(tables, tau=0.85, **more)
    return design_of(made).stored()["policy"], made.units


def test_any_form_and_order_of_the_same_outputs_gives_the_same_cascade(few, tmp_path):
    few = {name: table.round(6) for name, table in few.items()}
    long = pd.concat(table.assign(model=name) for name, table in few.items()).sample(frac=1, random_state=0)
    long.to_csv(tmp_path / "long.csv", index=False)
    few["small"].to_csv(tmp_path / "small.csv", index=False)
    mixed = {
        "large": few["large"][::-1].astype({"id": str}),
        "medium": few["medium"],
        "small": tmp_path / "small.csv",
    }
    assert made_of(few) == made_of(long) == made_of(tmp_path / "long.csv") == made_of(mixed)


def test_one_label_an_item_is_enough(kit):
    tables = kit.outputs(450)
    once = {
        name: table if name == "medium" else table.drop(columns="label") for name, table in tables.items()
    }
    assert made_of(once) == made_of(tables)


def test_a_missing_output_is_a_failed_call_and_its_item_stays(chain, labelled, kit, kinds):
    assert len(chain.explain(labelled)) == len({item for table in labelled.values() for item in table["id"]})
    assert "failed_calls" in kinds(chain.notes)
    first, second = chain.models[:2]
    assert chain.decide({first: None}).ask == second
    nothing = chain.decide(dict.fromkeys(chain.models))
    assert not nothing and (nothing.ask, nothing.reason, nothing.failed) == (None, "no_answer", chain.models)


def test_a_signal_that_takes_other_calls_is_pointed_out(few, kinds):
    made = harness.cascade({"small": few["small"].assign(agreement=0.5)}, {"small": 1}, 10)
    assert "unpriced_calls" in kinds(made.notes)


def test_a_price_may_be_columns_with_rates(few):
    tokens = {name: table.assign(read=table["id"] % 7, written=2) for name, table in few.items()}
    made = harness.cascade({"small": tokens["small"]}, {"small": {"read": 0.5, "written": 3}}, 100, tau=0.8)
    lines = made.explain({"small": tokens["small"]})
    assert lines["cost"].tolist() == (0.5 * (lines.index % 7) + 6).tolist()
    assert made.explain({"small": few["small"]})["cost"].tolist() == pytest.approx(
        [7.5] * len(lines), abs=0.4
    )


def test_probabilities_and_headers_are_read_at_each_step_as_they_were_at_first(kit):
    logits, own, traces = kit.read_in_two_ways("b")
    made = harness.cascade(traces, {"a": 1, "b": 3}, 50)
    lines = made.explain({"a": logits, "b": own.drop(columns="y")})
    steps = [
        kit.stepped(made.decide, {"a": x, "b": y})
        for x, y in zip(logits, own.to_dict("records"), strict=True)
    ]
    assert len(made.models) == 2 and lines["score"].tolist() == made.explain(traces)["score"].tolist()
    assert [(x.serve, x.score, x.prediction) for x in steps] == list(
        lines[["serve", "score", "prediction"]].itertuples(False)
    )


def test_one_call_runs_only_the_models_that_are_needed(chain, kit):
    called = []

    def model(name):
        def ask(given):
            called.append(name)
            if given[name] is None:
                raise TimeoutError
            return given[name]

        return ask

    functions = {name: model(name) for name in chain.models}
    items = list(kit.requests(kit.outputs(60, seed=2, missing=0.2)).values())
    steps = [chain.run(functions, given, failures=TimeoutError) for given in items]
    assert steps == [chain.decide(given) for given in items]
    assert called == [name for step in steps for name in step.asked]
    assert min(len(step.asked) for step in steps) < len(chain.models)
    with pytest.raises(TimeoutError):
        chain.run(functions, dict.fromkeys(chain.models))


def test_unlabelled_items_are_skipped_when_asked(kit):
    tables = {
        name: x.assign(label=x["label"].where(x["id"] % 2 == 0))
        for name, x in kit.outputs(900, missing=0.2).items()
    }
    made = harness.cascade(tables, tau=0.85, missing_outcome="skip")
    assert 250 < made.units[0].served < 400 and harness.verify(made, tables).recounted


def changed(tables, name, **columns):
    return {**tables, name: tables[name].assign(**columns)}


@pytest.mark.parametrize(
    ("kind", "change", "arguments"),
    [
        ("not_with_cascade", None, {"recall": 0.5}),
        ("not_with_cascade", None, {"mix": {"column": "group", "shares": {"cat": 1}}}),
        ("not_with_cascade", None, {"planner": harness.Planner(score="paper")}),
        ("no_review_cost", None, {"prices": {"small": 1, "medium": 1, "large": 1}}),
        ("no_price", None, {"prices": {"small": 1}, "review_cost": 5}),
        ("unknown_model", None, {"prices": {"smol": 1}, "review_cost": 5}),
        ("bad_price", None, {"prices": {"small": -1, "medium": 1, "large": 1}, "review_cost": 5}),
        ("bad_price", None, {"prices": "tokens", "review_cost": 5}),
        ("bad_signal", None, {"signals": ["label"]}),
        ("leak", lambda x: changed(x, "large", margin=lambda y: pd.factorize(y["label"])[0] / 7), {}),
        ("campaign_rows", lambda x: changed(x, "large", cannot_label=False, round=1), {}),
        ("items_differ", lambda x: changed(x, "large", label="cat"), {}),
        ("no_ids", lambda x: {name: table.drop(columns="id") for name, table in x.items()}, {}),
        ("no_labels", lambda x: {name: table.drop(columns="label") for name, table in x.items()}, {}),
        ("no_model_column", lambda x: x["small"], {}),
        ("no_outputs", lambda x: {**x, "small": x["small"][:0]}, {}),
        ("no_outputs", lambda x: {}, {}),
        (
            "roles_in_cluster",
            lambda x: {"a": x["small"].assign(cluster=1, role=["plan", *[""] * (len(x["small"]) - 1)])},
            {},
        ),
    ],
)
def test_bad_input_is_refused_by_name(few, refused, kind, change, arguments):
    with refused(kind):
        harness.cascade(change(few) if change else few, **arguments)


def test_serving_refuses_what_it_cannot_follow(chain, few, refused):
    with refused("model_needed"):
        chain.explain({"small": few["small"]})
    with refused("model_needed"):
        chain.run({"small": print})
    with refused("unknown_model"):
        chain.decide({"smol": None})
    with refused("repeated_id", "'small'", "repeats"):
        chain.explain({**few, "small": pd.concat([few["small"]] * 2)})


def test_a_signal_that_copies_the_outcome_is_warned_of(few, kinds):
    leaky = changed(few, "medium", margin=lambda x: 1.0 * (x["prediction"] == x["label"]))
    with pytest.warns(harness.HarnessWarning) as caught:
        harness.cascade(leaky)
    assert "leak" in kinds(caught)


@pytest.mark.parametrize(
    ("arguments", "units"),
    [
        ({}, 1),
        ({"targets": {"fox": 0.95}}, 2),
        ({"targets": {"fox": 0.95, "cat": 0.8, "dog": 0.7}}, 3),
        ({"parents": {"cat": "pet", "dog": "pet", "fox": "wild"}, "targets": {"wild": 0.95}}, 2),
    ],
)
def test_by_default_there_are_as_few_units_as_the_targets_allow(few, arguments, units):
    assert len(harness.cascade({"large": few["large"]}, **arguments).units) == units
