"""Inspect's samples as items: one for each sample and epoch that the run set out to do."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from harness.plugin import InputError, Note, Trace, encodable, field, identifier, shown, unknown
from harness_plugins._keys import domain_key
from harness_plugins._logs import (
    Item,
    Log,
    LogConfig,
    answer_spellings,
    build_trace,
    is_blank,
    number,
    served_field,
    wording,
)
from harness_plugins.inspect_logs._formats import read_log
from harness_plugins.inspect_logs._runs import WHAT, Run, find_runs, run_name

MAX_ABSENT = 1_000_000

# What the model wrote. It is the right answer whenever the model is right, and still known when serving.
_MODELS_OWN = re.compile(r"output\..*|scores\..*\.answer")


@dataclass
class InspectConfig(LogConfig):
    """Which parts of Inspect's logs make the trace. `metric` is a scorer, or `scorer.key` for a dict."""


def make_trace(config: InspectConfig) -> Trace:
    config.check()
    runs, notes = find_runs(config.path)
    if len(names := sorted({run.model for run in runs})) > 1:
        raise InputError(
            f"These logs are of both {shown(names[0])} and {shown(names[1])}, and a certificate is for one "
            "model. Set domain.path to one model's logs; a pattern with * works.",
            kind="two_models",
        )
    called = [run_name(run, runs) for run in runs]
    if varied := [name for name, run in zip(called, runs, strict=True) if name != run.task]:
        mixed = f"A task was run with different arguments, as in {shown(varied[0], 120)}, and the guarantee is for "
        key = domain_key("group", "task_args.NAME")
        notes.append(Note("runs_mixed", mixed, "the mix of its runs. ", key, " groups by one argument."))
    logs = [_read(run, name, config) for run, name in zip(runs, called, strict=True)]
    trace = build_trace(logs, config, {"model": names[0]})
    return replace(trace, notes=[Note("model", f"From Inspect's logs of {names[0]}."), *notes, *trace.notes])


def _read(run: Run, name: str, config: InspectConfig) -> Log:
    path = run.path
    scored = [
        (_item(sample, run, name, config), _scores(sample)) for sample in islice(read_log(path), 1, None)
    ]
    if not scored:
        raise InputError(f"{path} has no samples. Run the evaluation to its end, without --no-log-samples.")
    metric = _metric(list(dict.fromkeys(key for _, scores in scored for key in scores)), config.metric, path)
    items = [_with_outcome(item, scores.get(metric), metric) for item, scores in scored]
    items += _absent(run, items, name, config)
    notes = []
    if run.status != "success":
        text = f"The run in {encodable(path.name)} did not end normally: its status is {shown(run.status)}."
        notes.append(Note("run_status", text))
    if config.signals is None and any("confidence" in item.signals for item in items):
        text = "The signal confidence is the samples' metadata.confidence: it must not use the target."
        notes.append(Note("logged_confidence", text))
    return Log(path, run.task, metric, items, notes, run.status)


def _item(sample: dict[str, Any], run: Run, name: str, config: InspectConfig) -> Item:
    key, epoch = identifier(sample.get("id")), identifier(sample.get("epoch", 1))
    if key is None or epoch is None:
        raise InputError(f"{run.path} has a sample with no id or epoch. Set domain.path to {WHAT}.")
    labels = ["target", *(f"scores.{scorer}.value" for scorer in _scorers(sample))]
    record = sample | {"task_args": run.arguments}

    def served(name: str) -> Any:
        return served_field(record, name, "metadata", labels)

    signals = logged = _logged_confidence(sample)
    if (fields := config.signal_fields()) is not None:
        signals = {column: logged[x] if x in logged else served(x) for column, x in fields.items()}
    named = [x for x in (config.group, *(fields or {}).values()) if x and x not in logged]
    problem = None
    if sample.get("error"):
        problem = f"ended in the error {shown(field(sample, 'error.message') or sample['error'])}"
    elif sample.get("invalidation"):
        problem = "was invalidated"
    return replace(
        _attempt(run.path, name, key, epoch),
        group=run.task if config.group is None else served(config.group),
        signals=signals,
        problem=problem,
        wording=wording(_question(sample), sample.get("target")),
        cluster=served(config.cluster_field) if config.cluster_field else None,
        answers=answer_spellings(sample.get("target"), sample.get("choices")),
        named=[(x, served(x)) for x in named if not _MODELS_OWN.fullmatch(x)],
    )


def _attempt(path: Path, name: str, key: object, epoch: object) -> Item:
    place = f"{path}, sample {shown(key)}, epoch {epoch}"
    return Item(f"{name}/{key}/{epoch}", f"{name}/{key}", place, group=None, outcome=None, signals={})


def _question(sample: dict[str, Any]) -> dict[str, object]:
    """What the data set gave the sample. A solver's templates may put any of the metadata in the prompt."""
    asked, system = sample.get("input"), []
    if isinstance(asked, list):
        system = [field(message, "content") for message in asked if field(message, "role") == "system"]
        contents = (field(message, "content") for message in asked if field(message, "role") != "system")
        parts = (
            part for content in contents for part in (content if isinstance(content, list) else [content])
        )
        asked = [field(part, "text") or part for part in parts]
    metadata = sample["metadata"] if isinstance(sample.get("metadata"), dict) else {}
    given = {name: sample.get(name) for name in ("choices", "files", "setup")}
    # A closing number keeps a name's meaning, and keeps it apart from the sample's own fields.
    return (
        {f"{name}_0": value for name, value in metadata.items()} | given | {"input": asked, "system": system}
    )


def _logged_confidence(sample: dict[str, Any]) -> dict[str, object]:
    """A scorer's metadata is left alone unless asked for, because a scorer sees the target."""
    signals: dict[str, object] = {}
    if (confidence := field(sample, "metadata.confidence")) is not None:
        signals["confidence"] = confidence
    match field(sample, "output.choices"):
        case [{"logprobs": {"content": [_, *_] as tokens}}, *_]:
            logprobs = [number(field(token, "logprob")) for token in tokens]
            signals["mean_logprob"] = mean = sum(logprobs) / len(logprobs)
            signals["min_logprob"] = mean if math.isnan(mean) else min(logprobs)
    return signals


def _scorers(sample: dict[str, Any]) -> Mapping[str, Any]:
    return sample["scores"] if isinstance(sample.get("scores"), dict) else {}


def _scores(sample: dict[str, Any]) -> dict[str, object]:
    scores: dict[str, object] = {}
    for scorer, score in _scorers(sample).items():
        if isinstance(value := field(score, "value"), dict):
            scores |= {f"{scorer}.{key}": item for key, item in value.items()}
        elif not is_blank(value):
            scores[scorer] = value
    return scores


def _metric(names: Sequence[str], wanted: str | None, path: Path) -> str:
    if not names:
        raise InputError(
            f"No sample in {path} has a score. Score it first, with: inspect score LOG", kind="no_scores"
        )
    if wanted is None:
        if len(names) > 1:
            listed = ", ".join(map(shown, names[:40]))
            raise InputError(
                f"{path} has the scores {listed}. Choose one with domain.metric.", kind="which_metric"
            )
        return names[0]
    meant = [wanted] if wanted in names else [name for name in names if name.endswith(f".{wanted}")]
    if len(meant) != 1:
        raise InputError(f"{path}: {unknown('domain.metric', wanted, names)}", kind="bad_record")
    return meant[0]


def _with_outcome(item: Item, outcome: object, metric: str) -> Item:
    unscored = f"has no score from {shown(metric)}" if is_blank(outcome) else None
    return replace(item, outcome=outcome, problem=item.problem or unscored)


def _planned_count(header: dict[str, Any]) -> float:
    """How many samples the run set out to do; NaN if the log does not say."""
    size = number(field(header, "eval.dataset.samples"))
    match field(header, "eval.config.limit"):
        case [start, stop]:
            return min(size, number(stop)) - number(start)
        case limit:
            return math.nan if field(header, "eval.config.sample_id") else min(size, number(limit))


def _absent(run: Run, items: Sequence[Item], name: str, config: InspectConfig) -> Iterator[Item]:
    """What was planned but never logged. The samples that finish first are not a random part of a run."""
    header, path, present = run.header, run.path, {item.id for item in items}
    keys, epochs = field(header, "eval.dataset.sample_ids"), number(field(header, "eval.config.epochs") or 1)
    if keys is None and run.status != "success" and math.isfinite(count := _planned_count(header)):
        # Old logs give the number of samples and not their ids.
        keys = [*dict.fromkeys(item.question.removeprefix(f"{name}/") for item in items)]
        keys += [f"unlogged-{n + 1}" for n in range(min(int(count) - len(keys), MAX_ABSENT + 1))]
    if not isinstance(keys, list) or not math.isfinite(epochs):
        return
    if len(keys) * epochs > len(present) + MAX_ABSENT:
        raise InputError(
            f"{path} lacks more than {MAX_ABSENT:,} of its samples. Finish it with inspect eval-retry."
        )
    group = run.task if config.group is None else field({"task_args": run.arguments}, config.group)
    for key in map(identifier, keys):
        for epoch in range(1, int(epochs) + 1):
            if (item := _attempt(path, name, key, epoch)).id not in present:
                yield replace(item, group=group, problem="was planned but is not in the log")
