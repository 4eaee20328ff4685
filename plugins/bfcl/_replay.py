"""Recorded outputs to a trace: joined by id, judged, and every gap put in a note."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from harness.plugin import InputError, Trace, shown, unknown
from harness_plugins._calls import as_text, is_correct, read_calls
from harness_plugins._logs import kept_attempts
from harness_plugins.bfcl._config import DEFAULT_MODEL
from harness_plugins.bfcl._layout import (
    GROUPS,
    Benchmark,
    Output,
    is_one_model,
    read_benchmark,
    read_outputs,
    recorded_models,
    result_files,
    results_folder,
)
from harness_plugins.bfcl._signals import call_signals

WARNING = "Warning: "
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
            gaps.append(f"{name} is left out of the agreement signal. {error}")
    others = {name: found for name, found in others.items() if found}
    trace = judge(benchmark, model, own, others, missing, cluster)
    unread = [path.name for path, key in result_files(folder, model).items() if key not in benchmark.sources]
    opening = f"Replays the recorded outputs of {model} on {len(trace.frame):,} BFCL questions."
    gaps += _gap(unread, "result files with no question file of a judged category")
    return replace(trace, notes=[opening, *trace.notes, *gaps])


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
            "Use questions, answers and results from the same BFCL release."
        )
    failed = [key for key in ids if outputs[key].failed]
    if len(failed) == len(ids):
        raise InputError(
            f"All {len(ids):,} requests to {shown(model)} failed, so there is no output to judge. "
            f"{_first(failed, outputs)} Run them again."
        )
    rows, measured = [], []
    texts: dict[str, int] = {}
    for key in ids:
        question, output = questions[key], outputs[key]
        success = is_correct(read_calls(output.result, question.tools), answers[key], question.tools)
        text = texts.setdefault(json.dumps(question.messages, sort_keys=True), len(texts))
        rows.append({"id": key, "group": question.group, "success": int(success), "cluster": str(text)})
        measured.append(
            {}
            if output.failed
            else call_signals(
                output.result,
                question.schemas,
                others=[other[key].result if key in other else None for other in others.values()],
                samples=output.samples,
                logprobs=output.logprobs,
            )
        )
    signals = pd.DataFrame(measured)
    unfinished = signals["parse_valid"].isna()
    complete = [name for name in signals if signals[name][~unfinished].notna().all()]
    unreadable = [key for key, valid in zip(ids, signals["parse_valid"], strict=True) if valid == 0]
    notes = [
        *_unreadable_note(unreadable, len(ids) - len(failed), outputs),
        *_failed_note(failed, len(ids), outputs, missing),
        *_gaps(benchmark, outputs),
        *_agreement_notes(ids, others),
    ]
    notes += [
        f"Not used as a signal, since only some outputs have it: {x}." for x in signals if x not in complete
    ]
    if len(texts) < len(ids):
        notes.append(
            f"{len(ids) - len(texts):,} questions repeat the text of another; "
            "with domain.cluster=true each text counts once."
        )
    frame = pd.concat([pd.DataFrame(rows), signals[complete]], axis=1)
    provenance = {"model": model, "other_models": list(others), "questions": benchmark.sources}
    if failed and missing == "drop":
        kept, lost = kept_attempts(ids, frame["cluster"].tolist() if cluster else ids, (~unfinished).tolist())
        frame, notes = frame[kept].reset_index(drop=True), [*notes, *lost]
    elif failed:
        frame["unfinished"], provenance["unfinished"] = unfinished, "unfinished"
    return Trace(frame, signals=complete, groups=list(GROUPS), notes=notes, provenance=provenance)


def _chosen(model: str, models: list[str], folder: Path) -> str:
    if not models:
        raise InputError(
            f"{folder} has no result/<model>/BFCL_v*_result.json files. Set domain.results to the folder "
            "of BFCL's outputs, or make them with domain.generate=true domain.model=<a chat model>."
        )
    if (name := model.replace("/", "_")) in models:
        return name
    if model != DEFAULT_MODEL:
        raise unknown("domain.model", model, models)
    if len(models) > 1:
        listed = ", ".join(map(shown, models[:40])) + (", ..." if len(models) > 40 else "")
        raise InputError(f"{folder} holds {len(models)} models. Choose one with domain.model: {listed}.")
    return models[0]


def _unreadable_note(keys: list[str], total: int, outputs: Mapping[str, Output]) -> Iterator[str]:
    if not keys:
        return
    note = f"{len(keys):,} of {total:,} outputs could not be read as tool calls, and count as failures."
    if 2 * len(keys) > total:
        note = f"{WARNING}{note} The model may write a form that is not known here; see docs/bfcl.md."
    yield f"{note} {_first(keys, outputs)}"


def _failed_note(keys: list[str], total: int, outputs: Mapping[str, Output], missing: str) -> Iterator[str]:
    if not keys:
        return
    treatment = (
        "They are left out, so the guarantee is only for requests that get an answer."
        if missing == "drop"
        else "They count as failures at every threshold: run them again, or leave them out with "
        "domain.missing=drop."
    )
    yield (
        f"{WARNING if 2 * len(keys) > total else ''}{len(keys):,} of {total:,} records are failed requests "
        f"and not model outputs. {treatment} {_first(keys, outputs)}"
    )


def _first(keys: list[str], outputs: Mapping[str, Output]) -> str:
    """Reasoning is skipped, since the fault is in what follows it."""
    text = as_text(outputs[keys[0]].result).rpartition("</think>")[2].strip()
    return f"The first, {shown(keys[0])}, is {shown(text, _EXAMPLE_LENGTH)}."


def _gaps(benchmark: Benchmark, outputs: Mapping[str, Output]) -> Iterator[str]:
    questions, answers = benchmark.questions, benchmark.answers
    yield from _gap([key for key in questions if key not in outputs], "questions with no output")
    unanswered = [key for key in questions if key in outputs and key not in answers]
    yield from _gap([key for key in unanswered if key not in benchmark.malformed], "questions with no answer")
    for gap in _gap(benchmark.malformed, "questions whose official answer is malformed"):
        yield f"{gap} {next(iter(benchmark.malformed.values()))}"
    yield from _gap([key for key in outputs if key not in questions], "outputs with no question")
    yield from _gap([key for key in answers if key not in questions], "answers with no question")
    yield from _gap(benchmark.skipped, "question files of categories that the checker does not judge")


def _gap(names: Collection[str], what: str) -> Iterator[str]:
    if names:
        listed = ", ".join(shown(name) for name in list(names)[:3]) + (", ..." if len(names) > 3 else "")
        yield f"Left out, {what}: {len(names):,} ({listed})."


def _agreement_notes(ids: list[str], others: Mapping[str, Mapping[str, Output]]) -> Iterator[str]:
    if not others:
        yield "There is no agreement signal, since no other model's outputs are present."
        return
    yield f"The agreement signal needs the same other models when serving: {', '.join(others)}."
    for name, outputs in others.items():
        if missing := sum(key not in outputs or outputs[key].failed for key in ids):
            yield f"{name} has no output for {missing:,} of the questions, and counts as disagreeing there."
