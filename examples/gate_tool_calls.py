"""Gate an agent's tool calls: python examples/gate_tool_calls.py results/certificate.json

Make the certificate first: python -m harness domain=bfcl tau=0.9 out=results
"""

import sys

import harness
from harness_plugins.bfcl import call_signals

gate = harness.Certificate.load(sys.argv[1])
tools = [{"name": "pay", "parameters": {"properties": {"euros": {"type": "integer"}}, "required": ["euros"]}}]
# What the trace's four other models answered to the same request.
others = ["[pay(euros=20)]"] * 4

for call in ("[pay(euros=20)]", "[pay(euros='all')]"):
    decision = gate.decide({"group": "multiple", **call_signals(call, tools, others=others)})
    print(f"run {call}" if decision else f"ask a person about {call}: {decision.reason}")
