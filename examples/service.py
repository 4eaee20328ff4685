"""A small service that decides with an exported gate, and logs what the monitor needs.

It needs the standard library and the gate.py that task=export wrote, and not the harness:

    python examples/service.py shipped/gate.py log.jsonl --port 8000

POST /decide   a model's output, as {"id": "t-17", "group": "refund", "confidence": 0.97}; answers with the decision
POST /outcome  a later verdict on it, as {"id": "t-17", "success": true}
GET  /feed     each request with its decision and its verdict so far, as JSON Lines for task=monitor and task=verify

It listens on loopback and has no authentication. A real service would log to its own database.
"""

import argparse
import json
import math
import runpy
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

MOST_BYTES = 1 << 20


class Log:
    """A file that only grows: a line for each decision, and one for each verdict."""

    def __init__(self, path):
        self.path, self.lock, self.rows = Path(path), threading.Lock(), {}
        self.path.touch()
        with self.path.open(encoding="utf-8") as file:
            for line in file:
                self._remember(json.loads(line))

    def add(self, event, *, new):
        with self.lock:
            if (event["id"] in self.rows) == new:
                raise ValueError("That id was decided before." if new else "No request has that id.")
            line = json.dumps(event, allow_nan=False)
            with self.path.open("a", encoding="utf-8") as file:
                file.write(line + "\n")
            self._remember(event)

    def feed(self):
        with self.lock:
            return "".join(json.dumps(row) + "\n" for row in self.rows.values())

    def _remember(self, event):
        self.rows.setdefault(event["id"], {}).update(event)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/feed":
            return self.send_error(404)
        self.reply(200, self.server.log.feed(), "application/jsonl")

    def do_POST(self):
        action = {"/decide": self.decide, "/outcome": self.outcome}.get(self.path)
        if action is None:
            return self.send_error(404)
        try:
            length = int(self.headers.get("Content-Length", 0))
            body = json.loads(self.rfile.read(length)) if 0 < length <= MOST_BYTES else None
            if not isinstance(body, dict):
                raise ValueError("Send one JSON object, of at most 1 MB.")
            self.reply(200, json.dumps(action(body)))
        except ValueError as error:
            self.reply(400, json.dumps({"error": str(error)}))

    def decide(self, request):
        decision = self.server.decide(request)
        # The monitor needs every request, served or not, and an id by which its verdict can follow.
        row = {**request, "id": str(request.get("id") or uuid.uuid4()), "success": None}
        self.server.log.add(row | {"serve": decision["serve"]}, new=True)
        # JSON has no NaN.
        return {
            **decision,
            "id": row["id"],
            "score": None if math.isnan(decision["score"]) else decision["score"],
        }

    def outcome(self, verdict):
        if not isinstance(verdict.get("success"), bool):
            raise ValueError("success must be true or false.")
        event = {"id": str(verdict.get("id")), "success": verdict["success"]}
        self.server.log.add(event, new=False)
        return event

    def reply(self, status, text, kind="application/json"):
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(data := text.encode())))
        self.end_headers()
        self.wfile.write(data)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("gate", help="the exported gate.py")
    parser.add_argument("log", help="the file to log to, which is resumed if it exists")
    parser.add_argument("--port", type=int, default=8000, help="0 takes any free port")
    arguments = parser.parse_args()
    with ThreadingHTTPServer(("127.0.0.1", arguments.port), Handler) as server:
        # In your own service, this is `from gate import decide`.
        server.decide, server.log = runpy.run_path(arguments.gate)["decide"], Log(arguments.log)
        print(f"Listening on http://127.0.0.1:{server.server_port}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
