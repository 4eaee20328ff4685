"""The CPU time of one decision, by a certificate and by its exported files, and what a service pays for its first.

python benchmarks/decisions.py
"""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import harness

ROWS, REQUESTS, ROUNDS = 5000, 200, 40
NODE = """
import { readFileSync } from "node:fs";
const { decide } = await import(process.argv[1]);
const requests = JSON.parse(readFileSync(0, "utf8"));
let least = Infinity;
for (let round = 0; round < 100; round++) {
  const start = performance.now();
  requests.forEach((request) => decide(request));
  least = Math.min(least, performance.now() - start);
}
console.log((1000 * least) / requests.length);
"""


def cases() -> dict[str, tuple[harness.Certificate, list[Any]]]:
    rng = np.random.default_rng(0)
    confidence = rng.beta(6, 1, ROWS)
    rows = pd.DataFrame({"group": rng.integers(20, size=ROWS).astype(str), "confidence": confidence})
    success = rng.random(ROWS) < confidence
    more = rows.assign(margin=confidence * rng.random(ROWS), entropy=-np.log(confidence))
    found = {
        name: (harness.certify(frame.assign(success=success)), frame[:REQUESTS].to_dict("records"))
        for name, frame in (("One signal", rows), ("Three signals", more))
    }
    logits = (
        rng.normal(size=(ROWS, 150)) + 12 * rng.random((ROWS, 1)) * np.eye(150)[rng.integers(150, size=ROWS)]
    )
    p = special.softmax(logits, axis=1)
    truth = (p.cumsum(axis=1) < rng.random((ROWS, 1))).sum(axis=1)
    certificate = harness.certify(harness.Trace.from_probabilities(p, truth))
    return found | {
        "150 probabilities, as an array": (certificate, list(p[:REQUESTS])),
        "150 probabilities, as a list": (certificate, p[:REQUESTS].tolist()),
    }


def microseconds(decide: Callable[[Any], Any], requests: list[Any]) -> float:
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        for request in requests:
            decide(request)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / len(requests)


def in_node(module: Path, requests: list[Any]) -> str:
    if not shutil.which("node"):
        return "no Node"
    command = ["node", "--input-type=module", "-e", NODE, module.as_uri()]
    return (
        f"{float(subprocess.check_output(command, input=json.dumps(requests, default=list), text=True)):.1f}"
    )


def first_decision(code: str, folder: Path) -> str:
    """A new interpreter's CPU time and its peak memory, which only Linux tells this way."""
    code += "; print(open('/proc/self/status').read().partition('VmHWM:')[2].split()[0])"
    before = sum(os.times()[2:4])
    kilobytes = int(subprocess.check_output([sys.executable, "-c", code], cwd=folder))
    return f"{sum(os.times()[2:4]) - before:.2f} s, {kilobytes / 1024:.0f} MB"


def main() -> None:
    print("| Microseconds a decision | `decide` | Exported Python | Exported JavaScript |")
    with tempfile.TemporaryDirectory() as name:
        folder, made = Path(name), cases()
        for case, (certificate, requests) in made.items():
            exported = runpy.run_path(str(certificate.export(folder / "gate.py")))["decide"]
            own, python = (microseconds(decide, requests) for decide in (certificate.decide, exported))
            print(
                f"| {case} | {own:.1f} | {python:.1f} | {in_node(certificate.export(folder / 'gate.mjs'), requests)} |"
            )
        certificate, (request, *_) = made["One signal"]
        certificate.save(folder / "c.json")
        certificate.export(folder / "gate.py")
        for how, code in (
            ("harness", "import harness; gate = harness.Certificate.load('c.json')"),
            ("file", "import gate"),
        ):
            print(
                f"First decision with the {how}: {first_decision(f'{code}; gate.decide({request!r})', folder)}"
            )


if __name__ == "__main__":
    main()
