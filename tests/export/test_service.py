import json
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

import harness


@contextmanager
def service(root):
    # With -I -S, nothing outside the standard library can be imported.
    command = [
        sys.executable,
        "-I",
        "-S",
        root / "examples" / "service.py",
        "gate.py",
        "log.jsonl",
        "--port=0",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            port = int(process.stdout.readline().rpartition(":")[2])

            def call(path, body=None):
                connection = HTTPConnection("127.0.0.1", port, timeout=30)
                connection.request("GET" if body is None else "POST", path, body and json.dumps(body))
                with connection.getresponse() as response:
                    return response.status, response.read().decode()

            yield call
        finally:
            process.terminate()


def test_the_example_serves_as_the_certificate_does_and_its_log_feeds_the_monitor(root, make_frame, cli):
    certificate, traffic = harness.certify(make_frame(), 0.93, units=1), make_frame(60, seed=1)
    certificate.save("c.json")
    certificate.export("gate.py")
    requests, wanted = traffic.drop(columns="success").to_dict("records"), certificate.serve(traffic)
    with service(root) as call:
        assert [json.loads(call("/decide", each)[1])["serve"] for each in requests] == wanted.tolist()
        assert (
            json.loads(call("/decide", {"group": "g0", "confidence": None})[1])["reason"] == "unusable_signal"
        )
        for path, body in [
            ("/decide", requests[0]),
            ("/decide", [1]),
            ("/outcome", {"id": "?", "success": True}),
        ]:
            assert call(path, body)[0] == 400
    with service(root) as call:
        for row in traffic[::2].itertuples():
            assert call("/outcome", {"id": row.id, "success": bool(row.success)})[0] == 200
        Path("feed.jsonl").write_text(call("/feed")[1])
    assert cli("task=verify", "certificate=c.json", "task.decisions=feed.jsonl").status == 0
    monitor = harness.Monitor(certificate)
    monitor.update("feed.jsonl")
    assert monitor.table()["outcomes"].sum() == wanted[::2].sum() > 0
