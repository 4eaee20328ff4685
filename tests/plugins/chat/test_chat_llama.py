"""Against llama.cpp's own server, with a model of 135M parameters."""

import json
import os
import re
import runpy
import shutil
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from harness_plugins.chat import response_signals

CITIES = ["Paris", "Rome"]
SCHEMA = {
    "type": "object",
    "properties": {"city": {"enum": CITIES}},
    "required": ["city"],
    "additionalProperties": False,
}


@pytest.fixture(scope="module")
def llama(root, tmp_path_factory):
    weights, program = root / "build" / "smollm2", shutil.which("llama-server")
    if not program or not (weights / "model.safetensors").exists():
        pytest.skip("needs llama.cpp's llama-server, and the model that scripts/test then downloads")
    folder = tmp_path_factory.mktemp("llama")
    model, log = folder / "model.gguf", folder / "log"
    runpy.run_path(str(Path(__file__).with_name("as_gguf.py")))["convert"](weights, model)
    where = ["--host", "127.0.0.1", "--port", "0", "--offline"]
    command = [program, "--model", model, *where, "--ctx-size", "512", "--parallel", "1", "--threads", "1"]
    with log.open("w") as said, subprocess.Popen(command, stderr=said) as server:
        try:
            deadline = time.monotonic() + 120
            while not (address := re.search(r"listening on (http://127.0.0.1:\d+)\s", log.read_text())):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.1)
            yield SimpleNamespace(url=f"{address[1]}/v1", weights=weights)
        finally:
            server.kill()
            model.unlink()


def test_answers_truncation_and_an_overlong_prompt(llama, ask, table):
    prompts = ["What is the capital of France? One word.", "Write a long story.", "x y " * 600]
    path = table(prompt=prompts, label="Paris")
    trace = ask(llama, path, choices=CITIES, max_tokens=12, samples=1)
    assert trace.frame["status"].tolist() == ["answered", "truncated", "failed"]
    assert trace.frame["success"].tolist() == [1, 0, 0] and 0.5 < trace.frame["confidence"].iloc[0] < 1
    assert "context size" in " ".join(trace.notes) and trace.provenance["tokens"]["completion"] > 20


def test_under_a_schema_only_the_value_is_scored_live_as_in_the_trace(llama, ask, table):
    import openai

    prompt = "What is the capital of France?"
    # A prompt that the server has kept gives slightly other numbers.
    fresh = {"cache_prompt": False}
    row = ask(
        llama, table(prompt=[prompt]), choices=CITIES, schema=SCHEMA, max_tokens=80, request=fresh
    ).frame.iloc[0]
    with openai.OpenAI(
        base_url=llama.url, api_key="none", http_client=openai.DefaultHttpxClient(trust_env=False)
    ) as client:
        response = client.chat.completions.create(
            model="m",
            messages=[{"role": "user", "content": prompt}],
            temperature=0,
            logprobs=True,
            max_tokens=80,
            response_format={"type": "json_schema", "json_schema": {"name": "answer", "schema": SCHEMA}},
            extra_body=fresh,
        )
    live, choice = response_signals(response, choices=CITIES, schema=SCHEMA), response.choices[0]
    assert live["prediction"] == row["prediction"] == json.loads(choice.message.content)["city"]
    assert live["mean_logprob"] == pytest.approx(row["mean_logprob"], abs=1e-3)
    [value] = [token.logprob for token in choice.logprobs.content if token.token == live["prediction"]]
    assert live["min_logprob"] == value > min(token.logprob for token in choice.logprobs.content)


def test_samples_differ_although_the_request_has_a_seed(llama, ask, table):
    path = table(prompt=["Name any animal."])
    ask(llama, path, max_tokens=5, samples=3, temperature=2, request={"seed": 1})
    kept = [json.loads(file.read_text()) for file in Path(os.environ["HARNESS_CACHE"]).rglob("*.json")]
    assert len({each["choices"][0]["message"]["content"] for each in kept}) >= 3


def test_a_one_token_classifier_has_the_confidence_that_transformers_gives(llama, ask, table):
    from transformers import AutoModelForCausalLM, AutoTokenizer

    prompts = ["Yes or No: is water wet?", "Is Paris in France? Answer Yes or No."]
    rows = ask(llama, table(prompt=prompts, label="yes"), choices=["yes", "no"], max_tokens=1).frame
    # The second reply begins with "Paris".
    assert rows["status"].tolist() == ["answered", "truncated"] and rows["success"].tolist() == [1, 0]
    tokenizer = AutoTokenizer.from_pretrained(llama.weights)
    asked = tokenizer.apply_chat_template(
        [{"role": "user", "content": prompts[0]}], add_generation_prompt=True, return_tensors="pt"
    )
    logits = AutoModelForCausalLM.from_pretrained(llama.weights, dtype="float32")(**asked).logits[0, -1]
    assert rows["confidence"].iloc[0] == pytest.approx(logits.softmax(0).max().item(), abs=0.01)
