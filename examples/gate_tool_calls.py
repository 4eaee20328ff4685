"""Gate an agent's tool calls: python examples/gate_tool_calls.py results/certificate.json

Make the certificate first: python -m harness domain=bfcl tau=0.9 out=results
"""

import sys

import harness

gate = harness.Certificate.load(sys.argv[1])

# The signals of two calls, as the agent would compute them. docs/bfcl.md defines each.
calls = {
    "get_weather(city='Oslo')": {
        "group": "simple",
        "agreement": 1.0,
        "parse_valid": 1,
        "schema_valid": 1,
        "output_length": 26,
    },
    "send_money(to=None)": {
        "group": "multiple",
        "agreement": 0.0,
        "parse_valid": 1,
        "schema_valid": 0,
        "output_length": 21,
    },
}
for call, signals in calls.items():
    decision = gate.decide(signals)
    print(f"run {call}" if decision else f"ask a person about {call}: {decision.reason}")
