import json
import os
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness_plugins.inference import Device, find_checkpoint

torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")

CPU = Device("cpu", "fp32")
CAUSAL = transformers.AutoModelForCausalLM
TOKENS = [[1, 2, 3]]


@pytest.fixture
def folder(tmp_path):
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
    transformers.LlamaForCausalLM(transformers.LlamaConfig(vocab_size=8, **sizes)).save_pretrained(tmp_path)
    return tmp_path


def quantised(folder, **settings):
    config = json.loads((folder / "config.json").read_text()) | {"quantization_config": settings}
    (folder / "config.json").write_text(json.dumps(config))
    return find_checkpoint(str(folder))


def test_hub_kernels_are_off_unless_asked_for(folder, monkeypatch):
    asked = []
    monkeypatch.delenv("USE_HUB_KERNELS", raising=False)
    monkeypatch.setattr(transformers.PreTrainedModel, "set_use_kernels", lambda _, on, *__: asked.append(on))
    find_checkpoint(str(folder)).load(CAUSAL)
    assert "USE_HUB_KERNELS" not in os.environ
    monkeypatch.setenv("USE_HUB_KERNELS", "1")
    find_checkpoint(str(folder)).load(CAUSAL)
    assert asked == [False, True]


def test_the_deberta_tokenizer_adds_its_special_tokens(tmp_path):
    pieces = [(piece, 0.0) for piece in ("[PAD]", "[CLS]", "[SEP]", "[UNK]", "[MASK]", "▁a", "▁b", "a", "b")]
    transformers.DebertaV2Tokenizer(vocab=pieces).save_pretrained(tmp_path)
    assert find_checkpoint(str(tmp_path)).tokenizer()("a b")["input_ids"] == [1, 5, 6, 2]


def test_a_model_spread_over_devices_computes_the_same_and_says_where_it_is(folder, monkeypatch):
    checkpoint = find_checkpoint(str(folder))
    whole, _ = checkpoint.load_for_inference(CAUSAL, CPU)
    assert checkpoint.load_for_inference(CAUSAL, CPU, "auto")[1] == CPU
    # Too little memory for the whole model, so some layers stay on the disk.
    monkeypatch.setattr("accelerate.utils.get_max_memory", lambda: {0: 10**9, "cpu": 14_000})
    spread, device = checkpoint.load_for_inference(CAUSAL, CPU, "sequential")
    assert str(device) == "cpu + disk in fp32"
    torch.testing.assert_close(*(model(torch.tensor(TOKENS)).logits for model in (spread, whole)))


def test_a_model_too_large_for_its_device_is_pointed_to_the_device_map(folder, monkeypatch, refused):
    def move(*_):
        raise torch.OutOfMemoryError("CUDA out of memory.")

    monkeypatch.setattr(transformers.LlamaForCausalLM, "to", move)
    with refused("out_of_memory", "domain.device_map=auto", "quantised"):
        find_checkpoint(str(folder)).load_for_inference(CAUSAL, CPU)


def test_a_quantised_checkpoint_is_loaded_on_its_device_and_never_moved(folder, monkeypatch):
    model, given = CAUSAL.from_pretrained(folder), {}
    monkeypatch.setattr(type(model), "to", lambda *_: pytest.fail("moved the model"))
    monkeypatch.setattr(
        CAUSAL, "from_pretrained", lambda _, **k: given.update(k) or (model, {"missing_keys": []})
    )
    _, device = quantised(folder, quant_method="awq").load_for_inference(CAUSAL, Device("cuda:1", "fp32"))
    assert given["device_map"] == {"": "cuda:1"} and str(device) == "cuda:1 in fp32 with awq weights"


def test_bitsandbytes_is_imported_where_it_cannot_fetch_a_kernel(folder, tmp_path_factory, monkeypatch):
    place = tmp_path_factory.mktemp("site")
    (place / "bitsandbytes.py").write_text("import sys\nblocked = sys.modules.get('kernels', 0) is None")
    monkeypatch.syspath_prepend(place)
    monkeypatch.delitem(sys.modules, "bitsandbytes", raising=False)
    quantised(folder, quant_method="bitsandbytes")._quantisation()
    assert sys.modules.pop("bitsandbytes").blocked and sys.modules.get("kernels", 0) is not None


@pytest.mark.parametrize(
    ("method", "refusal"), [("new", ["unknown_quantisation"]), ("fp8", ["hub_kernels", "USE_HUB_KERNELS=1"])]
)
def test_a_quantisation_that_cannot_run_as_it_is_is_refused(folder, method, refusal, refused):
    with refused(*refusal):
        quantised(folder, quant_method=method).load_for_inference(CAUSAL, CPU)


class Hub(BaseHTTPRequestHandler):
    """Refuses the model `gated`, lacks `absent`, and stalls while sending `slow`."""

    def do_HEAD(self):
        code = {"gated": "GatedRepo", "absent": "RepoNotFound"}.get([*self.path.split("/"), "", ""][2])
        self.send_response(401 if code else 403 if "barred" in self.path else 200)
        headers = {
            "X-Error-Code": code or "",
            "X-Repo-Commit": "c" * 40,
            "ETag": '"e"',
            "Content-Length": "2",
        }
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        time.sleep(2)

    def log_message(self, *_):
        pass


@pytest.fixture
def with_hub(tmp_path):
    """Runs Python with these arguments, where the hub is the one above."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        env = os.environ | {"HF_ENDPOINT": f"http://127.0.0.1:{http.server_port}", "HF_HOME": str(tmp_path)}
        env |= {"HF_HUB_OFFLINE": "0", "HF_HUB_DISABLE_TELEMETRY": "1", "no_proxy": "*"}
        yield lambda *arguments: subprocess.run(
            [sys.executable, *arguments], env=env, cwd=tmp_path, capture_output=True, text=True
        )
        http.shutdown()


def test_the_command_line_does_not_list_its_requests_to_the_hub(with_hub, tmp_path):
    (tmp_path / "rows.csv").write_text("text\nhello\n")
    ran = with_hub("-m", "harness", "domain=classifier", "domain.model=some/absent", "domain.path=rows.csv")
    assert ran.returncode == 2 and "no such name" in ran.stderr and "127.0.0.1" not in ran.stdout + ran.stderr


def test_a_refusal_or_a_time_out_of_the_hub_names_its_cause_and_fix(with_hub):
    script = """
import time
from huggingface_hub import constants
from harness import InputError
from harness_plugins.inference import find_checkpoint
constants.HF_HUB_DOWNLOAD_TIMEOUT, time.sleep = 0.1, lambda seconds: None
for name in ("gated", "absent", "barred", "slow"):
    try:
        find_checkpoint(f"some/{name}")
    except InputError as error:
        print(str(error).replace(f"some/{name}", ""))
"""
    ran = with_hub("-c", script)
    assert ran.returncode == 0, ran.stderr
    gated, absent, barred, slow = ran.stdout.splitlines()
    assert "status 403" in barred and "connection" not in barred
    assert "gated" in gated and "log in" in gated and "no such name" in absent and "timed out" in slow
