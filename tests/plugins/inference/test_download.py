import hashlib
import shutil
import socket
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from harness_plugins._recipes import download, hub_table
from harness_plugins.inference import cache_folder, find_checkpoint

BODY = b"ratings" * 1000
CHECKSUM = f"md5:{hashlib.md5(BODY).hexdigest()}"
INSTEAD = "Pass domain.path=DATA."


@pytest.fixture
def online(monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def server(online):
    fetched = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(404 if "gone" in self.path else 200)
            self.send_header("Content-Length", str(len(BODY)))
            self.end_headers()

        def do_GET(self):
            fetched.append(self.path)
            self.do_HEAD()
            self.wfile.write(BODY[:99] if "cut" in self.path else BODY)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}", fetched
        http.shutdown()


def test_a_download_is_fetched_once_and_then_works_offline(server, monkeypatch):
    address, fetched = server
    assert download(f"{address}/data.zip?download=1", CHECKSUM, INSTEAD).read_bytes() == BODY
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert download(f"{address}/data.zip?download=1", CHECKSUM, INSTEAD).name == "data.zip"
    assert len(fetched) == 1


@pytest.mark.parametrize(
    ("name", "checksum", "cause"),
    [("data", "md5:00", "not 00"), ("cut", CHECKSUM, "cut short"), ("gone", CHECKSUM, "404")],
)
def test_a_bad_download_is_refused_and_leaves_nothing(server, name, checksum, cause, refused):
    with refused("download_failed" if name == "gone" else "checksum", cause, INSTEAD):
        download(f"{server[0]}/{name}", checksum, INSTEAD)
    assert not [file for file in cache_folder().rglob("*") if file.is_file() and file.suffix != ".lock"]


@pytest.mark.parametrize("listening", [False, True])
def test_a_server_that_refuses_or_never_answers_means_offline(online, monkeypatch, listening, refused):
    monkeypatch.setattr("harness_plugins.inference._network._PROBE_SECONDS", 0.2)
    with socket.socket() as dead:
        dead.bind(("127.0.0.1", 0))
        if listening:
            dead.listen()
        address = f"http://127.0.0.1:{dead.getsockname()[1]}"
        monkeypatch.setenv("HF_ENDPOINT", address)
        with refused("download_failed", INSTEAD):
            download(f"{address}/data", CHECKSUM, INSTEAD)
        with refused("no_dataset", INSTEAD):
            hub_table("some/data", None, INSTEAD)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_failed_certificate_check_says_how_to_pass_movielens_by_hand(
    online, tmp_path, monkeypatch, refused
):
    from harness_plugins.movielens import _ratings

    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out certificate -subj /CN=127.0.0.1"
    subprocess.run(make.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as http:
        http.socket = context.wrap_socket(http.socket, server_side=True)
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(_ratings, "_URL", f"https://127.0.0.1:{http.server_port}/{{}}.zip")
        with refused("download_failed", "by hand", "md5 is c4d9eecf", "domain.path=ml-1m.zip"):
            _ratings.read_ratings(None, "ml-1m")
        http.shutdown()


def test_offline_mode_sends_no_request(server, monkeypatch, refused):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    with refused("download_failed", "HF_HUB_OFFLINE is set"):
        download(f"{server[0]}/data", CHECKSUM, INSTEAD)
    assert not server[1]


def test_a_hub_model_is_pinned_to_its_commit_and_found_offline(tmp_path, monkeypatch, refused):
    transformers = pytest.importorskip("transformers")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    with refused("no_model", "Pass domain.aux_model=FOLDER"):
        find_checkpoint("some/model", "domain.aux_model")

    repository, commit = tmp_path / "models--some--model", "c" * 40
    transformers.BertConfig(hidden_size=24).save_pretrained(repository / "snapshots" / commit)
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text(commit)
    checkpoint = find_checkpoint("some/model")
    assert checkpoint.identity == f"some/model@{commit}"
    assert checkpoint.load(transformers.AutoConfig, cache_dir=tmp_path).hidden_size == 24


def test_a_missing_folder_is_not_looked_up_as_a_hub_name(tmp_path, refused):
    with refused("not_a_folder"):
        find_checkpoint(str(tmp_path / "absent"))
