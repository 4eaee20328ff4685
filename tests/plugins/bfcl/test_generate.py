import functools
import hashlib
import http.server
import json
import threading
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

import harness_conf
from harness import load_trace
from harness.testing import check_domain
from harness_plugins.bfcl import BfclConfig, _generate, harness_domains, make_trace
from harness_plugins.bfcl._chat import ChatModel
from harness_plugins.bfcl._layout import read_benchmark, read_outputs
from harness_plugins.inference import find_checkpoint

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")

MESSAGES = "{% for m in messages %}{{ m.content }} {% endfor %}"
WITH_TOOLS = "{% if tools %}{{ tools | tojson }} {% endif %}" + MESSAGES
CALL = '{"name":"math.add","arguments":{"a":3}}'
WORDS = ["<end>", "<unknown>", "add", "<tool_call>", CALL, "</tool_call>", "go", *map(str, range(6))]


def save_model(path, template, scripted=False):
    """A random model or, if `scripted`, one whose weights make it follow `go` with a tagged `CALL`."""
    from tokenizers import Tokenizer, models, pre_tokenizers

    words = Tokenizer(models.WordLevel({word: i for i, word in enumerate(WORDS)}, "<unknown>"))
    words.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    tokenizer = transformers.PreTrainedTokenizerFast(
        tokenizer_object=words,
        eos_token="<end>",
        extra_special_tokens=["<tool_call>"],
        chat_template=template,
    )
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
    config = transformers.LlamaConfig(vocab_size=len(WORDS), eos_token_id=0, initializer_range=0.3, **sizes)
    model = transformers.LlamaForCausalLM(config)
    model.generation_config.repetition_penalty = 2.0
    if scripted:
        weights = model.state_dict()
        for name in ("model.layers.0.self_attn.o_proj", "model.layers.0.mlp.down_proj", "lm_head"):
            weights[f"{name}.weight"].zero_()
        weights["model.embed_tokens.weight"].copy_(torch.eye(len(WORDS), 16))
        for before, after in ((6, 3), (3, 4), (4, 5), (5, 0)):
            weights["lm_head.weight"][after, before] = 10
    model.save_pretrained(path)
    tokenizer.save_pretrained(path)
    return str(path)


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return save_model(tmp_path_factory.mktemp("models") / "tiny", WITH_TOOLS)


@pytest.fixture
def config(folder, tiny, tmp_path):
    keys = {"max_new_tokens": 8, "samples": 2, "device": "cpu", "outputs": str(tmp_path / "run")}
    return BfclConfig(path=str(folder.path), model=tiny, generate=True, **keys)


def written(config):
    return read_outputs(Path(config.outputs), "tiny", ["BFCL_v3_simple"])


def test_a_tagged_call_is_judged_and_replays_with_the_same_signals(config, tmp_path):
    config.model = save_model(tmp_path / "scripted", WITH_TOOLS + "go", scripted=True)
    trace = check_domain(harness_domains()[0], config)
    assert trace.frame.success.tolist() == [0, 0, 0, 1, 0, 0]
    assert (trace.frame[["parse_valid", "schema_valid", "sample_agreement"]] == 1).all(axis=None)
    assert {"mean_logprob", "min_logprob"} < set(trace.signals)
    pd.testing.assert_frame_equal(make_trace(BfclConfig(path=config.outputs)).frame, make_trace(config).frame)


def test_batched_outputs_equal_greedy_decoding_of_each_prompt_alone(config, folder):
    trace = make_trace(config)
    chat = ChatModel(find_checkpoint(config.model), config)
    tokenizer = transformers.AutoTokenizer.from_pretrained(config.model)
    model = transformers.AutoModelForCausalLM.from_pretrained(config.model)
    outputs = written(config)
    for row, question in enumerate(read_benchmark(folder.path).questions.values()):
        prompt, new, logprobs = tokenizer(chat.prompt(question))["input_ids"], [], []
        while len(new) < config.max_new_tokens and 0 not in new:
            best = model(torch.tensor([prompt + new])).logits[0, -1].log_softmax(-1).max(-1)
            new.append(best.indices.item())
            logprobs.append(best.values.item())
        assert outputs[question.id].result.split() == [WORDS[token] for token in new if token]
        assert outputs[question.id].logprobs == pytest.approx(logprobs, abs=1e-4)
        assert trace.frame.min_logprob[row] == pytest.approx(min(logprobs), abs=1e-4)
    assert len({len(output.logprobs) for output in outputs.values()}) > 1, "no row ended before another"


@pytest.mark.parametrize(("limit", "truncated"), [(3, 6), (4, 0)])
def test_outputs_cut_short_are_counted_and_one_that_ends_at_the_limit_is_not(
    config, tmp_path, limit, truncated
):
    config.model = save_model(tmp_path / "scripted", WITH_TOOLS + "go", scripted=True)
    trace = make_trace(replace(config, max_new_tokens=limit))
    assert trace.provenance["truncated"] == truncated and len(trace.frame) == 6
    assert ("6 of 6 outputs were truncated" in " ".join(trace.notes)) == bool(truncated)


def test_template_options_reach_the_template_and_the_cache_key(config, cli, tmp_path):
    model = save_model(
        tmp_path / "thinker", WITH_TOOLS + "{{ 'go' if enable_thinking is false else '' }}", True
    )
    job = ["task=trace", "domain=bfcl", "domain.generate=true", f"domain.path={config.path}"]
    job += [f"domain.model={model}", "domain.max_new_tokens=4", "domain.samples=0", "domain.device_map=auto"]
    assert cli(*job, "out=thinking").status == 0
    assert cli(*job, "domain.chat_template_kwargs={enable_thinking:false}", "out=direct").status == 0
    assert [load_trace(f"{out}/trace.parquet").frame.success.sum() for out in ("thinking", "direct")] == [
        0,
        1,
    ]
    misspelt = cli(*job, "domain.chat_template_kwargs={enable_thinkng:false}")
    assert misspelt.status == 2 and "no option 'enable_thinkng'" in misspelt.err


def test_the_papers_preset_does_not_fall_back_to_the_cpu(config, cli, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    ran = cli("experiment=paper_bfcl_qwen", f"domain.path={config.path}", f"domain.model={config.model}")
    assert ran.status == 2 and "no device cuda" in ran.err


def test_tools_reach_the_template_with_json_schemas_types(config, folder):
    question = read_benchmark(folder.path).questions["simple_0"]
    prompt = ChatModel(find_checkpoint(config.model), config).prompt(question)
    [tool] = json.loads(prompt.removesuffix(" add 0 "))
    assert tool["function"]["parameters"]["type"] == "object"
    assert tool["function"]["parameters"]["properties"]["b"] == {"type": "number"}


def test_a_template_that_ignores_tools_gets_them_in_the_message(config, folder, tmp_path):
    config.model = save_model(tmp_path / "plain", MESSAGES)
    question = read_benchmark(folder.path).questions["simple_0"]
    assert "math.add" in ChatModel(find_checkpoint(config.model), config).prompt(question)
    assert "ignores tools" in " ".join(make_trace(config).notes)


def test_shards_merge_into_the_rows_of_one_run_without_loading_the_model_again(config, monkeypatch, tmp_path):
    monkeypatch.setattr(_generate, "CHUNK_SIZE", 2)
    whole = make_trace(config)
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "second cache"))
    sharded = replace(config, outputs=str(tmp_path / "sharded"))
    assert make_trace(replace(sharded, shard=1, shards=2)).provenance["partial"]
    assert not Path(sharded.outputs).exists()
    make_trace(replace(sharded, shard=0, shards=2))
    monkeypatch.setattr(_generate, "ChatModel", lambda *_: pytest.fail("loaded the model"))
    assert make_trace(sharded).frame.equals(whole.frame)
    assert written(sharded) == written(config)


def test_another_runs_outputs_are_not_overwritten(config, refused):
    make_trace(config)
    before = written(config)
    with refused("other_run"):
        make_trace(replace(config, seed=1))
    assert written(config) == before


def test_a_limit_draws_questions_and_says_how_many_it_left(config):
    trace = make_trace(replace(config, limit=2, samples=0, outputs=None))
    assert len(trace.frame) == 2
    assert "sample_agreement" not in trace.signals
    assert "questions with no output: 4" in " ".join(trace.notes)


@pytest.mark.parametrize(
    ("template", "tokens", "refusal"),
    [
        (None, 8, ["no_chat_template"]),
        ("{{ raise_exception('no system role') }}", 8, ["template_refuses", "no system role"]),
        (WITH_TOOLS, 5000, ["question_too_long", "domain.max_new_tokens"]),
    ],
)
def test_a_model_that_cannot_take_the_questions_is_refused(
    config, tmp_path, template, tokens, refusal, refused
):
    with refused(*refusal):
        make_trace(replace(config, model=save_model(tmp_path / "unfit", template), max_new_tokens=tokens))


def test_the_questions_are_downloaded_when_no_path_is_given(config, folder, monkeypatch, tmp_path, refused):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder.path)
    files = {path.relative_to(folder.path).as_posix(): path for path in (folder.questions, folder.answers)}
    sums = {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files.items()}
    config.path = None
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        release = tmp_path / "release.json"
        release.write_text(json.dumps({"url": f"http://127.0.0.1:{server.server_port}/", "sha256": sums}))
        monkeypatch.setattr(_generate, "RELEASE", release)
        with refused("download_failed", "Pass domain.path"):
            make_trace(config)
        monkeypatch.delenv("HF_HUB_OFFLINE")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            assert len(make_trace(config).frame) == folder.count
        finally:
            server.shutdown()


def test_the_download_checksums_are_those_of_bfcl_v3(shared_data):
    sums = json.loads(_generate.RELEASE.read_text())["sha256"]
    assert len(sums) == 16
    for name, digest in sums.items():
        assert hashlib.sha256((shared_data / "bfcl" / name).read_bytes()).hexdigest() == digest


def test_the_papers_preset_is_a_valid_config():
    preset = OmegaConf.load(Path(harness_conf.__file__).parent / "experiment" / "paper_bfcl_qwen.yaml")
    config = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(BfclConfig), preset.domain))
    config.check()
    assert (config.generate, config.model) == (True, "Qwen/Qwen2.5-14B-Instruct")
