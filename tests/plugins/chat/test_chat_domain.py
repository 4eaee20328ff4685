import json

import numpy as np
import pandas as pd
import pytest

import harness
from harness.plugin import TEXT
from harness.testing import check_domain
from harness_plugins.chat import harness_domains, response_signals
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._domain import make_trace

TOOLS = [
    {
        "name": "a.f",
        "parameters": {"type": "dict", "properties": {"y": {"type": "float"}, "x": {"enum": [1]}}},
    }
]


def write_lines(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return str(path)


def batch_line(key, body, status=200):
    return {
        "id": "batch_req_1",
        "custom_id": key,
        "response": {"status_code": status, "body": body},
        "error": None,
    }


@pytest.fixture
def run(tmp_path, table, completion):
    """A model that is right as often as its log-probability says, and gives no answer on 4% of the rows."""
    rng = np.random.default_rng(0)
    labels, bodies = rng.choice(["yes", "no"], 1500), []
    for label in labels:
        chance = rng.beta(8, 1)
        said = label if rng.random() < chance else {"yes": "no", "no": "yes"}[label]
        bodies.append(completion(f"I say {said}.", logprob=float(np.log(chance))))
    bodies[0::100] = [completion("yes, or", finish="length")] * 15
    bodies[1::100] = [completion(refusal="I will not.")] * 15
    bodies[2::100] = [completion("")] * 15
    bodies[3::100] = [None] * 15
    lines = [batch_line(str(key), body) for key, body in enumerate(bodies) if body]
    responses = write_lines(tmp_path / "output.jsonl", reversed(lines))
    path = table(custom_id=range(1500), label=labels)
    return ChatConfig(path=path, responses=responses, choices=["yes", "no"]), bodies


def test_a_live_response_gets_the_signals_and_the_decision_of_its_row(run):
    config, bodies = run
    trace = check_domain(harness_domains()[0], config)
    gate = harness.certify(trace, tau=0.85)
    live = [response_signals(body, choices=config.choices) for body in bodies]
    columns = ["group", "status", "prediction", *trace.signals]
    pd.testing.assert_frame_equal(
        pd.DataFrame(live).astype({"prediction": TEXT})[columns], trace.frame[columns].reset_index(drop=True)
    )
    served = gate.serve(trace)
    assert served.mean() > 0.3 and served.tolist() == [gate.decide(request).serve for request in live]
    assert not served[trace.frame["status"] != "answered"].any()


def test_rows_with_no_answer_are_counted_by_kind_and_are_never_right(run, kinds):
    config, _ = run
    trace = make_trace(config)
    assert "60 of 1,500 rows have no answer: 15 failed, 15 refused, 15 truncated, 15 empty" in " ".join(
        trace.notes
    )
    none = trace.frame[trace.frame["unfinished"]]
    assert len(none) == 60 and not none["success"].any() and none[list(trace.signals)].isna().all(axis=None)
    assert "failed_in_no_group" in kinds(trace.notes)
    config.unanswered, config.group = "abstain", ""
    trace = make_trace(config)
    frame = trace.frame
    assert set(frame["group"]) == {"all"} and "failed_in_no_group" not in kinds(trace.notes)
    assert set(frame["status"][frame["unfinished"]]) == {"failed"}


def test_unanswered_rows_cost_precision_unless_they_are_abstained_on(cli, tmp_path, table, completion):
    endings = ["length" if key % 5 == 0 else "stop" for key in range(600)]
    lines = [batch_line(key, completion("a", finish=ending)) for key, ending in enumerate(endings)]
    keys = ["domain=chat", f"domain.path={table(id=range(600), label='a')}", "tau=0.9"]
    keys.append(f"domain.responses={write_lines(tmp_path / 'o.jsonl', lines)}")
    assert cli(*keys, "out=strict").status == 0
    assert cli(*keys, "domain.unanswered=abstain", "missing_signal=abstain", "out=loose").status == 0
    strict, loose = (harness.Certificate.load(f"{out}/certificate.json") for out in ("strict", "loose"))
    assert strict.coverage == 0 and 0.75 < loose.coverage < 0.85


def test_absent_log_probabilities_are_named_with_what_to_use_instead(ask, serve, table, completion):
    stub = serve(lambda prompt, body: completion(prompt if body["temperature"] == 0 else "w00", False))
    bare = ask(stub, table(2))
    [note] = [note for note in bare.notes if "no log-probabilities" in note]
    assert "domain.samples" in note and "domain.stated_confidence" in note
    assert list(bare.signals) == ["parse_valid", "output_length"]
    assert ask(stub, table(2), samples=2).frame["sample_agreement"].tolist() == [1, 0]


def test_an_answer_without_the_log_probabilities_of_the_rest_keeps_its_outcome(ask, serve, table, completion):
    trace = ask(serve(lambda prompt, _: completion(prompt, False if prompt == "w01" else None)), table(3))
    assert trace.frame["success"].all() and trace.frame["mean_logprob"].isna().tolist() == [
        False,
        True,
        False,
    ]
    assert "1 of 3 answers have no log-probabilities" in " ".join(trace.notes)


def test_a_pool_keeps_the_input_and_the_answer_and_has_no_outcome(ask, serve, table):
    path = table(text=["a", "b"], topic=["x", "y"], success=[1, 1], confidence=[5, 6])
    frame = ask(serve(), path, prompt="Say {text}", group="topic").frame
    assert "success" not in frame and frame["id"].is_unique and frame["confidence"].max() < 1
    assert frame[["text", "group", "prediction"]].to_numpy().tolist() == [
        ["a", "x", "Say a"],
        ["b", "y", "Say b"],
    ]


@pytest.mark.parametrize(
    ("template", "sent"),
    [
        ("zip code", "007"),
        ("{zip code} at {Share}", "007 at 50%"),
        ('{text}: {"a": {"b": 1}}', '{Share}: {"a": {"b": 1}}'),
        ('{zip code}: {{"a": {{"b": 1}}}}', '007: {"a": {"b": 1}}'),
        ("{{ zip code }} {{text}}", "007 {Share}"),
    ],
)
def test_a_prompt_holds_the_cells_as_they_were_typed(ask, serve, table, template, sent):
    stub = serve()
    ask(stub, table(**{"zip code": ["007"], "Share": ["50%"], "text": ["{Share}"]}), prompt=template)
    assert stub.prompts == [sent]


@pytest.mark.parametrize("saved_as", ["jsonl", "json", "parquet"])
def test_messages_tools_and_a_schema_reach_the_server_in_the_api_s_form(ask, serve, tmp_path, saved_as):
    turns = [
        {"role": "user", "content": "hi"},
        {"role": "assistant", "content": "yes?"},
        {"role": "user", "content": "go"},
    ]
    label = {"name": "a.f", "arguments": {"y": 1.5}}
    path = write_lines(
        tmp_path / "rows.jsonl", [{"messages": turns, "offer": TOOLS, "label": label, "shop": "S"}] * 2
    )
    rows = pd.read_json(path, lines=True)
    if saved_as != "jsonl":
        path = tmp_path / f"rows.{saved_as}"
        rows.to_json(path, orient="records", indent=1) if saved_as == "json" else rows.to_parquet(path)
    (tmp_path / "system.txt").write_text("You work for {shop}.\n")
    stub = serve()
    ask(stub, path, system=str(tmp_path / "system.txt"), tools="offer", schema={"type": "object"})
    body = stub.requests[0]
    assert body["messages"] == [{"role": "system", "content": "You work for S."}, *turns]
    [tool] = body["tools"]
    assert (tool["type"], tool["function"]["name"]) == ("function", "a_f")
    assert list(tool["function"]["parameters"]["properties"].items()) == [
        ("y", {"type": "number"}),
        ("x", {"enum": [1]}),
    ]
    assert body["response_format"] == {
        "type": "json_schema",
        "json_schema": {"name": "answer", "schema": {"type": "object"}},
    }


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ({"prompt": "txet"}, ["template_without_column", "Did you mean text"]),
        ({"prompt": "Say {txet}"}, ["unknown_name", "Did you mean text"]),
        ({"prompt": "prompt.txt"}, ["no_such_file"]),
        ({"prompt": None}, ["no_prompt", "domain.prompt"]),
        ({"prompt": "gappy"}, ["bad_row", "row 3: 'gappy'", "empty"]),
        ({"prompt": "{text} is {truth}"}, ["label_in_prompt"]),
        ({"group": "truth"}, ["leak", "group"]),
        ({"group": "coded"}, ["leak", "group"]),
        ({"id": "coded"}, ["repeated_id", "row 4", "'0'"]),
        ({"label": "turth"}, ["unknown_name", "Did you mean truth"]),
        ({"judge": "number"}, ["bad_row", "row 2", "'yes'", "not a number"]),
        ({"judge": "number", "label": "half"}, ["bad_row", "domain.decimal=comma"]),
        ({"judge": "json"}, ["bad_row", "not JSON"]),
        ({"judge": "tools"}, ["bad_row", "not a tool call"]),
        ({"judge": "choice"}, ["bad_row", "row 2", "domain.choices"]),
        ({"choices": ["yes", "maybe"]}, ["bad_row", "row 3", "Unknown label"]),
        ({"judge": "exact"}, ["unknown_name", "domain.judge"]),
        ({"tools": "tools.json"}, ["bad_tools"]),
        ({"request": {"n": 3}}, ["reserved_field", "domain.samples"]),
        ({"concurrency": 0}, ["out_of_range", "domain.concurrency"]),
        ({"responses": "old.jsonl"}, ["one_source"]),
    ],
)
def test_bad_input_is_refused_before_any_request(ask, serve, table, keys, refusal, refused):
    stub = serve()
    path = table(text="t", truth=["yes", "no"] * 6, coded=[0, 1] * 6, gappy=["a", ""] * 6, half="0,5")
    with refused(*refusal):
        ask(stub, path, **{"prompt": "text", "label": "truth"} | keys)
    assert not stub.requests


def test_a_higher_limit_keeps_the_rows_of_a_lower_one(ask, serve, table):
    stub = serve()
    few, more = (ask(stub, table(40), limit=limit).frame["id"].tolist() for limit in (4, 8))
    assert set(few) < set(more) and few != ["w00", "w01", "w02", "w03"] and len(stub.requests) == 8


def test_a_batch_s_output_and_error_files_are_joined_by_custom_id(tmp_path, table, completion):
    (folder := tmp_path / "batch").mkdir()
    sampled = completion("w04")
    sampled["choices"] = [completion("x")["choices"][0] | {"index": 1}, *sampled["choices"]]
    output = [
        batch_line("w04", sampled),
        batch_line("w00", completion("w00")),
        batch_line("zz", completion("a")),
    ]
    errors = [
        batch_line("w00", {}, 500),
        batch_line("w01", {"error": {"message": "too long"}}, 400),
        {"custom_id": "w02", "response": None, "error": {"code": "batch_expired", "message": "expired"}},
    ]
    write_lines(folder / "output.jsonl", output)
    write_lines(folder / "errors.jsonl", errors)
    trace = make_trace(ChatConfig(path=table(5), responses=str(folder)))
    assert trace.frame["success"].tolist() == [1, 0, 0, 0, 1] and trace.frame["sample_agreement"].iloc[4] == 0
    notes = " ".join(trace.notes)
    assert all(
        words in notes for words in ("HTTP 400: too long", "expired", "no response was recorded", "'zz'")
    )


def test_recorded_completions_are_read_in_each_usual_shape(tmp_path, completion):
    records = [
        completion("a") | {"custom_id": "a"},
        completion("b") | {"id": "b"},
        {"custom_id": "c", "response": completion("c")},
        {"id": 7, "completion": completion("7")},
    ]
    (tmp_path / "list.json").write_text(json.dumps(records, indent=1), encoding="utf-16")
    for source in (write_lines(tmp_path / "lines.jsonl", records), [tmp_path / "list.json"]):
        frame = make_trace(ChatConfig(responses=source)).frame
        assert frame["id"].tolist() == frame["prediction"].tolist() == ["a", "b", "c", "7"]


def test_responses_that_cannot_be_joined_are_refused(tmp_path, table, completion, refused):
    for records, refusal in [
        (
            [batch_line("w00", completion("a")), batch_line("w00", completion("b"))],
            ["repeated_id", "line 1 and again at", "line 2"],
        ),
        ([completion("a")], ["no_shared_id", "custom_id"]),
        ([{"response": completion("a")}], ["no_id", "line 1", "custom_id"]),
        ([{"custom_id": "w00", "body": {"messages": []}}], ["request_for_reply"]),
        (
            [batch_line("w00", {"generation": "Paris"})],
            ["unknown_format", "the fields 'generation'"],
        ),
        ([batch_line("w00", {"choices": [{"delta": {"content": "P"}}]})], ["streamed_piece"]),
        ([{"custom_id": "w00", "response": "Paris"}], ["unknown_format"]),
        ([batch_line("w00", {}, 500)], ["all_failed"]),
        ([], ["no_records"]),
    ]:
        with refused(*refusal):
            make_trace(ChatConfig(path=table(), responses=write_lines(tmp_path / "o.jsonl", records)))


def test_a_field_inside_a_record_serves_as_a_column(ask, serve, tmp_path):
    rows = [{"q": {"text": "7", "n": 7}, "meta": {"topic": topic}} for topic in "ab"]
    frame = ask(
        serve(), write_lines(tmp_path / "r.jsonl", rows), prompt="q.text", label="q.n", group="meta.topic"
    ).frame
    assert frame["success"].all() and frame["group"].tolist() == ["a", "b"]
