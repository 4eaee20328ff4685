"""Recorded outputs to a trace: joined by id, judged, and every gap put in a note."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from harness.plugin import InputError, Note, Severity, Trace, shown, unknown
from harness_plugins._calls import as_text, is_correct, read_calls
from harness_plugins._keys import domain_key
from harness_plugins._logs import kept_attempts
from harness_plugins._reasoning import answer_span
from harness_plugins.bfcl._config import DEFAULT_MODEL
from harness_plugins.bfcl._layout import (
    GROUPS,
    Benchmark,
    Output,
    Question,
    is_one_model,
    read_benchmark,
    read_outputs,
    recorded_models,
    result_files,
    results_folder,
)
from harness_plugins.bfcl._signals import call_signals

_EXAMPLE_LENGTH = 160


def replay(
    folder: Path, model: str, results: Path | None = None, missing: str = "fail", cluster: bool = False
) -> Trace:
    """`results` holds the outputs, if `folder` does not. The first note names the model."""
    benchmark = read_benchmark(folder)
    if results is not None and not results.is_dir():
        raise InputError(f"{results} is not a folder. Set domain.results to BFCL's result/ folder.")
    if results is not None and is_one_model(results):
        folder, models = results.resolve().parent, [results.resolve().name]
    else:
        folder = results or folder
        models = recorded_models(folder)
    model = _chosen(model, models, results_folder(folder))
    own = read_outputs(folder, model, benchmark.sources)
    others, gaps = {}, []
    for name in (name for name in models if name != model):
        try:
            others[name] = read_outputs(folder, name, benchmark.sources)
        except InputError as error:
            gaps.append(Note("model_left_out", f"{name} is left out of the agreement signal. {error}"))
    others = {name: found for name, found in others.items() if found}
    trace = judge(benchmark, model, own, others, missing, cluster)
    unread = [path.name for path, key in result_files(folder, model).items() if key not in benchmark.sources]
    opening = f"Replays the recorded outputs of {model} on {len(trace.frame):,} BFCL questions."
    gaps += _gap(unread, "result files with no question file of a judged category")
    return replace(trace, notes=[Note("model", opening), *trace.notes, *gaps])


def judge(
    benchmark: Benchmark,
    model: str,
    outputs: Mapping[str, Output],
    others: Mapping[str, Mapping[str, Output]],
    missing: str = "fail",
    cluster: bool = False,
) -> Trace:
    """A row for each question with an answer and an output.

    The column `cluster` numbers the distinct question texts; the argument says whether it will be used.
    """
    questions, answers = benchmark.questions, benchmark.answers
    ids = [key for key in questions if key in answers and key in outputs]
    if not ids:
        raise InputError(
            f"No output of {shown(model)} has the id of an answered question. "
            "Use questions, answers and results from the same BFCL release.",
            kind="no_shared_id",
        )
    failed = [key for key in ids if outputs[key].failed]
    if len(failed) == len(ids):
        raise InputError(
            f"All {len(ids):,} requests to {shown(model)} failed, so there is no output to judge. "
            f"{_first(failed, outputs)} Run them again.",
            kind="all_failed",
        )
    texts = [json.dumps(questions[key].messages, sort_keys=True) for key in ids]
    frame = pd.DataFrame(
        {
            "id": ids,
            "group": [questions[key].group for key in ids],
            "success": [int(_is_right(benchmark, key, outputs[key])) for key in ids],
            "cluster": pd.factorize(pd.Series(texts))[0].astype(str),
        }
    )
    signals = pd.DataFrame([_signals(questions[key], outputs[key], others) for key in ids])
    unfinished = signals["parse_valid"].isna()
    complete = [name for name in signals if signals[name][~unfinished].notna().all()]
    notes = [
        *_unreadable_note(frame["id"][signals["parse_valid"] == 0].tolist(), len(ids) - len(failed), outputs),
        *_failed_note(failed, len(ids), outputs, missing),
        *_gaps(benchmark, outputs),
        *_agreement_notes(ids, others),
        *(
            Note("signal_unused", f"Not used as a signal, since only some outputs have it: {name}.")
            for name in signals.columns.difference(complete)
        ),
    ]
    if repeats := len(ids) - len(set(texts)):
        text = f"{repeats:,} questions repeat the text of another; with "
        notes.append(Note("questions_repeat", text, domain_key("cluster", True), " each text counts once."))
    frame = pd.concat([frame, signals[complete]], axis=1)
    provenance = {"model": model, "other_models": list(others), "questions": benchmark.sources}
    if failed and missing == "drop":
        kept, lost = kept_attempts(ids, frame["cluster"].tolist() if cluster else ids, (~unfinished).tolist())
        frame, notes = frame[kept].reset_index(drop=True), [*notes, *lost]
    elif failed:
        frame["unfinished"], provenance["unfinished"] = unfinished, "unfinished"
    return Trace(frame, signals=complete, groups=list(GROUPS), notes=notes, provenance=provenance)


def _is_right(benchmark: Benchmark, key: str, output: Output) -> bool:
    tools = benchmark.questions[key].tools
    return is_correct(read_calls(output.result, tools), benchmark.answers[key], tools)


def _signals(
    question: Question, output: Output, others: Mapping[str, Mapping[str, Output]]
) -> dict[str, float]:
    if output.failed:
        return {}
    theirs = [other[question.id].result if question.id in other else None for other in others.values()]
    return call_signals(
        output.result, question.schemas, others=theirs, samples=output.samples, logprobs=output.logprobs
    )


def _chosen(model: str, models: list[str], folder: Path) -> str:
    if not models:
        raise InputError(
            f"{folder} has no result/<model>/BFCL_v*_result.json files. Set domain.results to the folder "
            "of BFCL's outputs, or make them with domain.generate=true domain.model=<a chat model>.",
            kind="no_results",
        )
    if (name := model.replace("/", "_")) in models:
        return name
    if model != DEFAULT_MODEL:
        raise unknown("domain.model", model, models)
    if len(models) > 1:
        listed = ", ".join(map(shown, models[:40])) + (", ..." if len(models) > 40 else "")
        raise InputError(
            f"{folder} holds {len(models)} models. Choose one with domain.model: {listed}.",
            kind="which_model",
        )
    return models[0]


def _unreadable_note(keys: list[str], total: int, outputs: Mapping[str, Output]) -> Iterator[Note]:
    if keys:
        most = 2 * len(keys) > total
        yield Note(
            "outputs_unreadable",
            f"{len(keys):,} of {total:,} outputs could not be read as tool calls, and count as failures. ",
            "The model may write a form that is not known here; see docs/bfcl.md. " if most else "",
            _first(keys, outputs),
            severity=Severity.FOREMOST if most else Severity.NOTICE,
        )


def _failed_note(keys: list[str], total: int, outputs: Mapping[str, Output], missing: str) -> Iterator[Note]:
    dropped = ("They are left out, so the guarantee is only for requests that get an answer",)
    counted = (
        "They count as failures at every threshold, so run them again. If such requests fail when serving "
        "too, leave them out with ",
        domain_key("missing", "drop"),
    )
    if keys:
        yield Note(
            "requests_failed",
            f"{len(keys):,} of {total:,} records are failed requests and not model outputs. ",
            *(dropped if missing == "drop" else counted),
            f". {_first(keys, outputs)}",
            severity=Severity.FOREMOST if 2 * len(keys) > total else Severity.NOTICE,
        )


def _first(keys: list[str], outputs: Mapping[str, Output]) -> str:
    """Reasoning is skipped, since the fault is in what follows it."""
    text = as_text(outputs[keys[0]].result)
    text = text[slice(*answer_span(text))].strip() or text
    return f"The first, {shown(keys[0])}, is {shown(text, _EXAMPLE_LENGTH)}."


def _gaps(benchmark: Benchmark, outputs: Mapping[str, Output]) -> Iterator[Note]:
    questions, answers = benchmark.questions, benchmark.answers
    yield from _gap([key for key in questions if key not in outputs], "questions with no output")
    unanswered = [key for key in questions if key in outputs and key not in answers]
    yield from _gap([key for key in unanswered if key not in benchmark.malformed], "questions with no answer")
    for gap in _gap(benchmark.malformed, "questions whose official answer is malformed"):
        yield Note(gap.kind, gap, f" {next(iter(benchmark.malformed.values()))}")
    yield from _gap([key for key in outputs if key not in questions], "outputs with no question")
    yield from _gap([key for key in answers if key not in questions], "answers with no question")
    yield from _gap(benchmark.skipped, "question files of categories that the checker does not judge")


def _gap(names: Collection[str], what: str) -> Iterator[Note]:
    if names:
        listed = ", ".join(shown(name) for name in list(names)[:3]) + (", ..." if len(names) > 3 else "")
        yield Note("left_out", f"Left out, {what}: {len(names):,} ({listed}).")


def _agreement_notes(ids: list[str], others: Mapping[str, Mapping[str, Output]]) -> Iterator[Note]:
    if not others:
        yield Note(
            "no_agreement", "There is no agreement signal, since no other model's outputs are present."
        )
        return
    yield Note(
        "other_models", f"The agreement signal needs the same other models when serving: {', '.join(others)}."
    )
    for name, outputs in others.items():
        if missing := sum(key not in outputs or outputs[key].failed for key in ids):
            text = f"{name} has no output for {missing:,} of the questions, and counts as disagreeing there."
            yield Note("model_incomplete", text)
