"""`domain=bfcl` through an endpoint."""

import json

import pandas as pd
import pytest

from harness_plugins.bfcl import call_signals
from harness_plugins.bfcl._config import BfclConfig
from harness_plugins.bfcl._domain import make_trace

TOOLS = [{"name": "math.neg", "parameters": {"type": "dict", "properties": {"x": {"type": "float"}}}}]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data" / "possible_answer").mkdir(parents=True)
    for name, record in {
        "": lambda n: {"question": [[{"role": "user", "content": str(n)}]], "function": TOOLS},
        "possible_answer": lambda n: {"ground_truth": [{"math.neg": {"x": [float(n)]}}]},
    }.items():
        lines = (json.dumps({"id": f"simple_{n}", **record(n)}) for n in range(5))
        (tmp_path / "data" / name / "BFCL_v3_simple.json").write_text("\n".join(lines))
    return str(tmp_path / "data")


def test_questions_are_asked_judged_completed_and_written_for_replay(serve, completion, data, tmp_path):
    down = {"4"}

    def answer(prompt, body):
        if prompt in down:
            return 500, b"", {}
        if prompt == "3":
            return completion("Let me", finish="length")
        call = {
            "name": body["tools"][0]["function"]["name"],
            "arguments": json.dumps({"x": min(int(prompt), 1)}),
        }
        return completion(None, [("call", -0.5)], tool_calls=[{"id": "c", "function": call}])

    stub, out = serve(answer), tmp_path / "run"
    config = BfclConfig(
        base_url=stub.url, model="org/m:8b", path=data, outputs=str(out), samples=1, retries=0
    )
    first = make_trace(config)
    assert first.frame["success"].tolist() == [1, 1, 0, 0, 0] and not out.exists()
    assert first.frame["unfinished"].tolist() == [False] * 4 + [True]
    assert all(
        words in " ".join(first.notes) for words in ("1 of 5 outputs were truncated", "Tokens used: 80")
    )
    assert stub.requests[0]["tools"][0]["function"] == {
        "name": "math_neg",
        "parameters": {"type": "object", "properties": {"x": {"type": "number"}}},
    }

    down.clear()
    second = make_trace(config)
    assert len(stub.requests) == 10 + 2 and "unfinished" not in second.frame
    pd.testing.assert_frame_equal(second.frame, make_trace(BfclConfig(path=str(out))).frame)
    output = [{"math_neg": '{"x": 0}'}]
    live = call_signals(output, TOOLS, samples=[output], logprobs=[-0.5])
    assert live == second.frame.iloc[0][list(second.signals)].to_dict()


def test_the_paper_s_preset_can_run_through_an_endpoint_with_no_log_probabilities(
    cli, serve, completion, data
):
    stub = serve(lambda prompt, _: completion(f"[math.neg(x={prompt})]", False))
    ran = cli(
        "experiment=paper_bfcl_qwen", "task=trace", f"domain.base_url={stub.url}", f"domain.path={data}"
    )
    assert ran.status == 0 and "100.0% right" in ran.out and "uses sample_agreement" in ran.out
    assert {body["model"] for body in stub.requests} == {"Qwen/Qwen2.5-14B-Instruct"}


def test_keys_of_the_other_way_of_generating_are_refused(serve, data, refused):
    stub = serve()
    for keys, refusal in [
        ({"base_url": stub.url}, ["endpoint_needs_model", "domain.model"]),
        ({"base_url": stub.url, "model": "m", "shards": 2}, ["idle_on_endpoint", "domain.shards"]),
        ({"generate": True, "model": "m", "concurrency": 2}, ["needs_base_url", "domain.base_url"]),
    ]:
        with refused(*refusal):
            make_trace(BfclConfig(path=data, **keys))
    assert not stub.requests
