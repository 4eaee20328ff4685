"""Chooses where the trace comes from: the bundled file, recorded outputs, or a model run now."""

from dataclasses import replace
from pathlib import Path

from harness._errors import InputError, shown
from harness.plugin import Trace
from harness.trace._store import load_trace
from harness_plugins.bfcl._config import DEFAULT_MODEL, BfclConfig
from harness_plugins.bfcl._replay import replay

BUNDLED = Path(__file__).with_name("qwen3_8b.parquet")
_ABOUT_BUNDLED = (
    "This is the bundled trace: a community run of BFCL v3 that aaronwu901225main published on 2025-08-05 "
    "(BFCL: Gorilla team, UC Berkeley, Apache-2.0). The paper's model is Qwen2.5-14B, not this one: "
    "run it on a GPU with experiment=paper_bfcl_qwen."
)


def make_trace(config: BfclConfig) -> Trace:
    if config.path is not None:
        trace = replay(Path(config.path).expanduser(), config.model)
    else:
        trace = _bundled(config.model)
    return trace if config.cluster else replace(trace, frame=trace.frame.drop(columns="cluster"))


def _bundled(model: str) -> Trace:
    if model.replace("/", "_") != DEFAULT_MODEL:
        raise InputError(
            f"The bundled trace is of {DEFAULT_MODEL}, not {shown(model)}. Set domain.path to a folder "
            "with that model's outputs, or run it with domain.generate=true."
        )
    trace = load_trace(BUNDLED)
    opening, *rest = trace.notes
    return replace(trace, notes=[opening, _ABOUT_BUNDLED, *rest])
