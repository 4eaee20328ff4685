"""Asks an OpenAI-compatible endpoint the questions, and judges its outputs as recorded ones are."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from harness.plugin import Note, Trace, shown
from harness_plugins._calls import api_tools
from harness_plugins._endpoint import REFUSED, TRUNCATED, Completion, Reply, ask, request_notes
from harness_plugins._keys import domain_key
from harness_plugins.bfcl._config import BfclConfig
from harness_plugins.bfcl._generate import chosen_questions, downloaded, truncated_note
from harness_plugins.bfcl._layout import Output, read_benchmark, write_run
from harness_plugins.bfcl._replay import judge, replay
from harness_plugins.inference import say

_SETTINGS = ("limit", "seed", "samples", "temperature", "max_new_tokens", "logprobs", "request")


def generate_at_endpoint(config: BfclConfig) -> Trace:
    data = downloaded() if config.path is None else Path(config.path).expanduser()
    benchmark = read_benchmark(data)
    questions = chosen_questions(benchmark, config)
    shared = {"model": config.model, "max_tokens": config.max_new_tokens}
    requests = [
        shared | {"messages": each.messages, "tools": api_tools(each.schemas) or None} for each in questions
    ]
    completions = ask(config, requests, config.samples, config.temperature)
    outputs = {question.id: _output(each) for question, each in zip(questions, completions, strict=True)}
    # A server's name for a model can be a path, or have a colon.
    name = config.model.translate(str.maketrans("/\\:", "___")).lstrip("._") or "model"

    whole = not any(output.failed for output in outputs.values())
    if config.outputs and whole:
        folder = Path(config.outputs).expanduser()
        write_run(folder, data, name, benchmark, outputs)
        say(f"To replay these outputs: domain=bfcl domain.path={folder} domain.model={name}")
        trace = replay(folder, name, cluster=config.cluster)
        trace = replace(trace, notes=trace.notes[1:])
    else:
        trace = judge(benchmark, name, outputs, {}, config.missing, config.cluster)
    notes = [
        Note(
            "model",
            f"Outputs of {shown(config.model, 100)} on {len(outputs):,} BFCL questions, from an endpoint.",
        ),
        *request_notes([each for row in completions for each in row]),
        *_notes(
            {key: row[0].replies[0] for key, row in zip(outputs, completions, strict=True)}, trace, config
        ),
        *trace.notes,
    ]
    if config.outputs and not whole:
        # Written now, these files would be in the way of the run that completes them.
        until = " until every request has succeeded. Run again."
        notes.append(Note("outputs_unwritten", "Nothing is written to ", domain_key("outputs"), until))
    settings = {key: getattr(config, key) for key in _SETTINGS}
    return replace(trace, notes=notes, provenance={**trace.provenance, "settings": settings})


def _output(completions: Sequence[Completion]) -> Output:
    if problem := next((each.problem for each in completions if each.problem is not None), None):
        return Output(f"Error during inference: {problem}")  # BFCL's words for a failed request.
    reply, *samples = (each.replies[0] for each in completions)
    return Output(_result(reply), [token.logprob for token in reply.tokens], list(map(_result, samples)))


def _result(reply: Reply) -> object:
    """As BFCL records a function-calling model."""
    return [{str(call["name"]): call["arguments"]} for call in reply.calls] or reply.text


def _notes(replies: Mapping[str, Reply], trace: Trace, config: BfclConfig) -> Iterator[Note]:
    if truncated := [key for key, reply in replies.items() if reply.status == TRUNCATED]:
        yield truncated_note(truncated, len(replies), config)
    if refused := sum(reply.status == REFUSED for reply in replies.values()):
        text = f"{refused:,} of {len(replies):,} requests were refused, and are judged as they stand."
        yield Note("requests_refused", text)
    if config.logprobs and "mean_logprob" not in (trace.signals or ()):
        lacking = "The endpoint gave no log-probabilities for some or all of the tool calls. "
        instead = (
            ["The score uses sample_agreement"] if config.samples else ["Add ", domain_key("samples", 4)]
        )
        yield Note("no_logprobs", lacking, *instead, " in their place.")
