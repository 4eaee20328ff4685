"""What counts as evidence in a log: unfinished items, repeated questions, and copies of the label."""

import json

import numpy as np
import pytest

import harness
from harness.plugin import Severity
from harness_plugins import inspect_logs, lm_eval


def lm_trace(folder, tasks, **keys):
    """`tasks` maps a name to its documents. `_record` in a document holds the rest of its record."""
    for task, docs in tasks.items():
        rows = (
            {"doc_id": n, "doc": {k: v for k, v in doc.items() if k != "_record"}, "acc": 1.0}
            | doc.get("_record", {})
            for n, doc in enumerate(docs)
        )
        (folder / f"samples_{task}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    return lm_eval.make_trace(lm_eval.LmEvalConfig(path=str(folder), **keys))


def inspect_trace(folder, tasks, planned=0, epochs=1, **keys):
    for task, samples in tasks.items():
        run = {"task": task, "model": "m", "config": {"epochs": epochs}}
        run["dataset"] = {"sample_ids": list(range(planned))}
        samples = [{"id": n, **scored(True)} | sample for n, sample in enumerate(samples)]
        (folder / f"{task}.json").write_text(json.dumps({"eval": run, "samples": samples}))
    return inspect_logs.make_trace(inspect_logs.InspectConfig(path=str(folder), **keys))


def scored(right):
    return {"scores": {"match": {"value": "C" if right else "I"}}}


def evidence(trace):
    return trace.frame.cluster.nunique() if "cluster" in trace.frame else len(trace.frame)


def threshold_serves(trace, traffic, seed):
    return harness.certify(trace, tau=0.9, delta=0.1, units=1, seed=seed).serve(traffic)


def test_a_cancelled_run_gives_false_certificates_within_delta(tmp_path):
    """The slow items look as sure as the rest and are wrong, so the true error is over 0.15 at any threshold."""
    false = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        confidence, slow, slip = rng.uniform(0.5, 1, 400), rng.random(400) < 0.15, rng.random(400) < 0.01
        samples = [
            {"id": n, "metadata": {"confidence": confidence[n]}, **scored(not slip[n])}
            for n in np.flatnonzero(~slow).tolist()
        ]
        trace = inspect_trace(tmp_path, {"t": samples}, planned=400, missing="fail")
        false += threshold_serves(trace, trace.frame.assign(confidence=np.linspace(0.5, 1, 400)), seed).any()
    assert false <= 3


def test_a_few_unfinished_items_leave_a_good_model_certified(tmp_path):
    samples = [{"metadata": {"confidence": 0.5 + n / 1000}} for n in range(392)]
    trace = inspect_trace(tmp_path, {"t": samples}, planned=400, missing="fail")
    assert threshold_serves(trace, trace.frame[:392], 0).mean() > 0.9


def test_an_unfinished_item_has_no_signal_even_if_one_was_logged(tmp_path):
    samples = [{"metadata": {"confidence": 0.1}} | rest for rest in ({}, {"error": {"message": "late"}})]
    trace = inspect_trace(tmp_path, {"t": samples}, planned=3, missing="fail")
    assert trace.frame[trace.provenance["unfinished"]].tolist() == [False, True, True]
    assert trace.frame.confidence.isna().tolist() == [False, True, True]
    assert trace.frame.success.tolist() == [1, 0, 0]


def test_dropping_does_not_favour_questions_that_rarely_finish(tmp_path, kinds):
    """Of 5 epochs, a third of the questions finish all at error 0.17, and the rest one at error 0.

    A finished attempt is wrong with probability 5 * 0.17 / 7 = 0.121. A finished row of each question: 0.057.
    """
    false, errors = 0, []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        samples = [
            {"id": n, "epoch": epoch, **scored(n % 3 or rng.random() > 0.17)}
            for n in range(600)
            for epoch in ([int(rng.integers(1, 6))] if n % 3 else range(1, 6))
        ]
        trace = inspect_trace(tmp_path, {"t": samples}, planned=600, epochs=5, missing="drop")
        false += threshold_serves(trace, trace.frame, seed).any()
        errors.append(1 - trace.frame.groupby("cluster").success.mean().mean())
    assert false <= 2
    assert np.mean(errors) == pytest.approx(0.121, abs=0.01)
    assert "attempts_dropped" in kinds(trace.notes)


def options(n, rng):
    return rng.permutation([f"{n + k} volts" for k in range(4)]).tolist()


def as_gpqa(n, task, rng):
    shuffled = options(n, rng)
    doc = {"Question": f"What is reading {n}?", "Correct Answer": f"{n} volts", "Record ID": f"rec{n}"}
    doc |= {f"choice{k + 1}": text for k, text in enumerate(shuffled)}
    doc["answer"] = f"({'ABCD'[shuffled.index(f'{n} volts')]})"
    return doc | ({"Extra Revised Question": f"Say reading {n}."} if task == "large" else {})


def as_arc(n, task, rng):
    choices = {"text": options(n, rng), "label": list("ABCD")}
    return {"id": f"{task}-{n}", "question": f"Reading {n}?", "choices": choices, "answerKey": "B"}


def with_unknown_names(n, task, rng):
    return {"frage": f"Wie viel ist {n}?", "auswahl": options(n, rng), "herkunft": task}


def with_options_in_the_text(n, task, rng):
    lines = (f"{letter}) {text}" for letter, text in zip("ABCD", options(n, rng), strict=True))
    return {"prompt": "\n".join([f"What is reading {n}?", *lines]), "subject": f"the {task} set"}


@pytest.mark.parametrize("shape", [as_gpqa, as_arc, with_unknown_names, with_options_in_the_text])
def test_nested_tasks_with_shuffled_options_count_each_question_once(tmp_path, shape):
    rng = np.random.default_rng(0)
    numbers = {"large": range(20), "medium": range(19, 3, -1), "small": range(8, 20)}
    trace = lm_trace(tmp_path, {task: [shape(n, task, rng) for n in ns] for task, ns in numbers.items()})
    asked = [n for ns in numbers.values() for n in ns]
    assert len({*zip(asked, trace.frame.cluster, strict=True)}) == evidence(trace) == 20
    assert "28 items repeat the question of another" in " ".join(trace.notes)
    # With no errors it takes 22 independent rows to certify.
    assert not threshold_serves(trace, trace.frame, 0).any()


def test_a_task_that_repeats_its_own_questions_counts_them_once(tmp_path):
    rng = np.random.default_rng(0)
    docs = [
        {"question": f"Reading {n % 12}?", "choices": options(n % 12, rng), "pass": n // 12}
        for n in range(48)
    ]
    assert evidence(lm_trace(tmp_path, {"t": docs})) == 12
    apart = lm_trace(tmp_path, {"t": docs}, cluster=False)
    assert evidence(apart) == 48 and max(note.severity for note in apart.notes) == Severity.VOID


def subtractions(shape, pairs):
    return [shape(a, b) | {"_record": {"target": str(a - b)}} for a, b in pairs]


PAIRS = [(a, b) for a in range(10) for b in range(10)]
SUMS = [
    lambda a, b: {"a": a, "b": b},
    lambda a, b: {"question": "What is a minus b?", "a": str(a), "b": str(b)},
    lambda a, b: {"question": f"A: {a}\nB: {b}\nWhat is A - B?"},
    lambda a, b: {"question": f"Take x from {a}.", "x": b},
    lambda a, b: {"question": f"Count down from {a}.", "index": b},
    lambda a, b: {"steps": [f"say {a}", f"say {b}"]},
]


@pytest.mark.parametrize("shape", SUMS)
def test_different_sums_stay_apart_whatever_their_fields_are_called(tmp_path, kinds, shape):
    trace = lm_trace(tmp_path, {"t": subtractions(shape, PAIRS)})
    assert evidence(trace) == 100 and "possible_repeats" in kinds(trace.notes)
    assert evidence(lm_trace(tmp_path, {"t": subtractions(shape, PAIRS + PAIRS[:30])})) == 100


@pytest.mark.parametrize("shape", SUMS)
def test_different_sums_in_two_tasks_stay_apart(tmp_path, shape):
    pairs = [(n, n + 11 + n % 3) for n in range(12)]
    for other in ([(b, a) for a, b in pairs], [(a, b + 1) for a, b in pairs]):
        tasks = {"one": subtractions(shape, pairs), "other": subtractions(shape, other)}
        assert evidence(lm_trace(tmp_path, tasks)) == 24


def test_lettered_fields_are_options_only_if_the_answer_is_a_letter(tmp_path):
    docs = [{"question": "Which is larger?", "a": a, "b": b} for a, b in PAIRS if a != b]
    assert evidence(lm_trace(tmp_path, {"t": docs})) == 90
    answered = [doc | {"answer": "AB"[doc["a"] < doc["b"]]} for doc in docs]
    assert evidence(lm_trace(tmp_path, {"t": answered})) == 45


def test_merging_different_questions_does_not_hide_the_hard_ones(tmp_path):
    """One of 60 templates has 30% of the items and is half wrong, so the error is 0.15. By template it is 0.01."""
    for seed in range(5):
        rng = np.random.default_rng(seed)
        templates = np.where(rng.random(400) < 0.3, 0, rng.integers(1, 60, 400))
        docs = [
            {
                "question": f"Apply rule {rule}.",
                "x": n,
                "_record": {"acc": float(rule or rng.random() < 0.5) > 0},
            }
            for n, rule in enumerate(templates.tolist())
        ]
        trace = lm_trace(tmp_path, {"t": docs})
        assert evidence(trace) == 400 and not threshold_serves(trace, trace.frame, seed).any()


def test_naming_the_field_that_the_warning_asks_for_counts_repeats_once(tmp_path, kinds):
    """Ten questions, asked 30 times each and all answered right, are too few to certify."""
    docs = [{"question": f"Why {n % 10}?", "go": n // 10, "family": n % 10} for n in range(300)]
    [warning] = [note for note in lm_trace(tmp_path, {"t": docs}).notes if note.severity >= Severity.WARNING]
    assert (warning.kind, warning.keys[0].name) == ("possible_repeats", "domain.cluster")
    trace = lm_trace(tmp_path, {"t": docs}, cluster="family")
    assert "possible_repeats" not in kinds(trace.notes) and not threshold_serves(trace, trace.frame, 0).any()


def test_dropping_is_advised_for_errors_and_is_void_for_a_stopped_run(tmp_path, refused):
    with refused("no_outcome"):
        inspect_trace(tmp_path, {"t": [{}, {"error": {"message": "too long"}}]})
    assert max(note.severity for note in inspect_trace(tmp_path, {}, missing="drop").notes) < Severity.VOID
    with refused("run_stopped") as refusal:
        inspect_trace(tmp_path, {"t": [{}, {}]}, planned=3)
    assert "drop" not in str(refusal.value).rpartition("Pass")[2]
    assert max(note.severity for note in inspect_trace(tmp_path, {}, missing="drop").notes) == Severity.VOID


def test_lm_evals_model_is_that_of_the_same_runs_results(tmp_path):
    for time, model in (("2026-01-01T10-00-00.5", "org/old"), ("2026-02-01T10-00-00.5", "org/new")):
        (tmp_path / f"results_{time}.json").write_text(json.dumps({"model_name": model}))
    assert lm_trace(tmp_path, {f"t_{time}": [{"question": "Why?"}]}).provenance["model"] == "org/new"


@pytest.mark.parametrize(
    "doc",
    [
        lambda n: {"passage": f"A tale of {n % 20} cats.", "question": f"Why {n}?"},
        lambda n: {"tale": f"A tale of {n % 20} cats.", "ask": f"Why {n}?"},
        lambda n: {"tale": f"A tale of {n} cats.", "question": "What is the main idea?"},
        lambda n: {"instruction": "Spell the word.", "word": f"w{n}"},
        lambda n: {"question": "Is this a noun?", "word": f"w{n}", "choices": ["yes", "no"]},
        lambda n: {"question": "Which is true?", "choices": [f"{n} is odd", "none"], "answer": 0},
        lambda n: {"question": f"What is in photo {n % 20}?", "image_id": n},
        lambda n: {"premise": f"Fact {n}.", "hypothesis": f"Fact {(n + 20) % 40}.", "label": "neutral"},
        lambda n: {"question": f"Is {n} a number?", "answer": "It is a number."},
        lambda n: {"subject": f"high school {n % 2}", "size": n % 20},
    ],
)
def test_questions_that_share_a_passage_instruction_or_label_stay_apart(tmp_path, doc):
    assert evidence(lm_trace(tmp_path, {"a": map(doc, range(20)), "b": map(doc, range(20, 40))})) == 40


def test_items_that_the_log_cannot_tell_apart_get_a_note(tmp_path, kinds):
    trace = inspect_trace(tmp_path, {"t": [{"input": "Find the flag."}] * 5})
    assert evidence(trace) == 5 and "possible_repeats" in kinds(trace.notes)


def test_inspect_notices_repeats_as_text_or_as_messages(tmp_path):
    rng = np.random.default_rng(0)

    def samples(spell):
        return [
            {
                "input": spell(f"Reading {n}?"),
                "choices": options(n, rng),
                "metadata": {"confidence": rng.random()},
            }
            for n in rng.permutation(10).tolist()
        ]

    def messages(text):
        user = {"id": str(rng.random()), "role": "user", "content": [{"type": "text", "text": text}]}
        return [{"role": "system", "content": "Be brief."}, user]

    assert evidence(inspect_trace(tmp_path, {"a": samples(str), "b": samples(messages)})) == 10


def test_a_named_cluster_adds_to_the_repeats_and_the_epochs(tmp_path, refused):
    docs = [{"question": f"Why {n}?", "story": n // 3} for n in range(12)]
    assert evidence(lm_trace(tmp_path, {"a": docs, "b": docs[:6]}, cluster="doc.story")) == 4
    with refused("no_cluster_value", "line 1", "domain.cluster='tale'"):
        lm_trace(tmp_path, {}, cluster="tale")
    with refused("leak", "not known when serving"):
        lm_trace(tmp_path, {}, cluster="acc")
    samples = [{"id": n, "epoch": 1, "metadata": {"user": n // 2}} for n in range(6)]
    trace = inspect_trace(tmp_path, {"t": samples}, planned=6, epochs=2, cluster="user", missing="fail")
    assert trace.frame.cluster.value_counts().tolist() == [4] * 3
    with refused("no_cluster_value", "sample '6'", "domain.missing=fail"):
        inspect_trace(tmp_path, {"t": samples}, planned=7, cluster="user", missing="drop")


def labelled_docs(count=30):
    for n in range(count):
        choices, at, right = [f"{n} {unit}" for unit in ("m", "s", "kg")], n % 3, n % 7 > 0
        yield {
            "question": f"Reading {n}?",
            "choices": choices,
            "answer": at,
            "gold": "ABC"[at],
            "best": choices[at],
            "kind": ["length", "time", "mass"][at],
            "nearly": at if n != 1 else 0,
            "ok": right,
            "guess": at if right else (at + 1) % 3,
            "half": n // 15,
            "_record": {"target": str(at), "acc": float(right)},
        }


@pytest.mark.parametrize("key", ["group", "signals"])
@pytest.mark.parametrize("name", ["doc.answer", "gold", "best", "kind", "nearly", "ok"])
def test_the_label_under_another_name_is_neither_group_nor_signal(tmp_path, key, name, refused):
    with refused("leak", f"'{name}'", f"domain.{key}"):
        lm_trace(tmp_path, {"t": labelled_docs()}, **{key: name})


def test_a_prediction_or_a_topic_is_not_taken_for_the_label(tmp_path, refused):
    assert lm_trace(tmp_path, {"t": labelled_docs()}, group="guess", signals="half").signals == ("half",)
    with refused("leak", "right answer"):
        lm_trace(tmp_path, {"t": labelled_docs(3)}, group="answer")


def test_inspect_refuses_a_copy_of_the_target_but_not_the_models_own_answer(tmp_path, refused):
    samples = [
        {"target": x, "metadata": {"class": x}, "output": {"completion": x}} for x in ["cat", "dog"] * 8
    ]
    with refused("leak", "'class' holds the right answer"):
        inspect_trace(tmp_path, {"t": samples}, group="class")
    assert set(inspect_trace(tmp_path, {"t": samples}, group="output.completion").frame.group) == {
        "cat",
        "dog",
    }
