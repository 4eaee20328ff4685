"""Chooses where the trace comes from: the bundled file, recorded outputs, or a model run now."""

from dataclasses import replace
from pathlib import Path

from harness.plugin import InputError, Note, Severity, Trace, shown
from harness_plugins._recipes import bundled_trace
from harness_plugins.bfcl._config import DEFAULT_MODEL, BfclConfig
from harness_plugins.bfcl._endpoint import generate_at_endpoint
from harness_plugins.bfcl._generate import generate
from harness_plugins.bfcl._replay import replay

BUNDLED = Path(__file__).with_name("qwen3_8b.parquet")
_CREDIT = (
    "The run is a community run of BFCL v3, published by aaronwu901225main on 2025-08-05. "
    "BFCL is by the Gorilla team at UC Berkeley (Apache-2.0)."
)


def make_trace(config: BfclConfig) -> Trace:
    config.check()
    if config.base_url is not None:
        trace = generate_at_endpoint(config)
    elif config.generate:
        trace = generate(config)
    elif config.path is not None:
        results = None if config.results is None else Path(config.results).expanduser()
        trace = replay(Path(config.path).expanduser(), config.model, results, config.missing, config.cluster)
    else:
        trace = _bundled(config.model)
    trace = replace(
        trace, notes=sorted(trace.notes, key=lambda note: Note.of(note).severity < Severity.FOREMOST)
    )
    return trace if config.cluster else replace(trace, frame=trace.frame.drop(columns="cluster"))


def _bundled(model: str) -> Trace:
    if model.replace("/", "_") != DEFAULT_MODEL:
        raise InputError(
            f"The bundled trace is of {DEFAULT_MODEL}, not {shown(model)}. Set domain.path to a folder "
            "with that model's outputs, or run it with domain.generate=true.",
            kind="other_model",
        )
    trace = bundled_trace(BUNDLED, "paper_bfcl_qwen", DEFAULT_MODEL, cluster=True)
    bundled, replays, *rest = trace.notes
    unreadable = trace.frame["id"][trace.frame["parse_valid"] == 0]
    counted = Note(
        "outputs_unreadable",
        f"{len(unreadable):,} of {len(trace.frame):,} outputs could not be read as tool calls, and count as "
        f"failures. The first is {shown(unreadable.iloc[0])}.",
    )
    return replace(trace, notes=[Note("model", f"{replays} {_CREDIT}"), bundled, counted, *rest])
