"""A stub of the Chat Completions API on loopback."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

from harness_plugins._endpoint import _client
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._domain import make_trace


def _completion(text=None, tokens=None, logprob=-0.1, finish="stop", **message):
    """`tokens` are pairs of text and log-probability. By default each word is one; False gives none."""
    if tokens is None:
        tokens = [(word, logprob) for word in re.findall(r"\s*\S+", text or "")]
    entries = [
        {"token": token, "logprob": value, "bytes": list(token.encode()), "top_logprobs": []}
        for token, value in tokens or ()
    ]
    choice = {
        "index": 0,
        "finish_reason": finish,
        "message": {"role": "assistant", "content": text, **message},
        "logprobs": {"content": entries} if entries else None,
    }
    usage = {"prompt_tokens": 10, "completion_tokens": 3, "total_tokens": 13}
    return {
        "id": "chatcmpl-1",
        "object": "chat.completion",
        "created": 1,
        "model": "m",
        "choices": [choice],
        "usage": usage,
    }


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        stub = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        with stub.lock:
            stub.requests.append(body)
            stub.seen.append((time.monotonic(), self.path, self.headers.get("Authorization")))
            stub.headers = str(self.headers)
            stub.busy += 1
            stub.busiest = max(stub.busiest, stub.busy)
        reply = stub.answer(body["messages"][-1]["content"], body)
        with stub.lock:
            stub.busy -= 1
        if reply is None:
            return
        status, content, headers = reply if isinstance(reply, tuple) else (200, reply, {})
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for name, value in (
            {"Content-Type": "application/json", "Content-Length": len(content)} | headers
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


class Stub(ThreadingHTTPServer):
    """`answer(prompt, body)` gives a completion, (status, body, headers), or None to hang up."""

    request_queue_size = 64

    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer, self.requests, self.seen, self.lock = answer, [], [], threading.Lock()
        self.busy = self.busiest = 0
        self.url = f"http://127.0.0.1:{self.server_port}/v1"

    def handle_error(self, *_):
        """A client that timed out has left before the reply."""

    @property
    def prompts(self):
        return sorted(body["messages"][-1]["content"] for body in self.requests)


@pytest.fixture
def completion():
    return _completion


@pytest.fixture(autouse=True)
def no_key_and_short_delays(monkeypatch):
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)
    monkeypatch.setattr(_client, "FIRST_DELAY", 0.001)


@pytest.fixture
def serve():
    pytest.importorskip("openai", reason="needs the chat extra")
    stubs = []

    def start(answer=lambda prompt, body: _completion(prompt)):
        stubs.append(Stub(answer))
        threading.Thread(target=stubs[-1].serve_forever, args=(0.01,), daemon=True).start()
        return stubs[-1]

    yield start
    for stub in stubs:
        stub.shutdown()
        stub.server_close()


@pytest.fixture
def table(tmp_path):
    def write(rows=6, **columns):
        words = [f"w{number:02}" for number in range(rows)]
        pd.DataFrame(columns or {"id": words, "prompt": words, "label": words}).to_csv(
            tmp_path / "rows.csv", index=False
        )
        return str(tmp_path / "rows.csv")

    return write


@pytest.fixture
def ask():
    return lambda stub, path, **keys: make_trace(
        ChatConfig(base_url=stub.url, model="m", path=str(path), **keys)
    )
