"""The `samples_<task>_<time>.jsonl` files that lm-evaluation-harness writes with `--log_samples`."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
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
    served_field,
    wording,
)
from harness_plugins.lm_eval._choices import choice_signals, choice_texts
from harness_plugins.lm_eval._files import WHAT, Samples, model_name, read_samples, sample_files

_USUAL_METRICS = ("acc", "exact_match")
_NOT_METRICS = {"doc_id", "doc", "target", "arguments", "resps", "filtered_resps", "filter", "metrics"}


@dataclass
class LmEvalConfig(LogConfig):
    """Which parts of lm-eval's logs make the trace.

    Attributes:
        filter: Which filter's rows to use, where a task has several. By default its first.
    """

    filter: str | None = None


def make_trace(config: LmEvalConfig) -> Trace:
    config.check()
    files = sample_files(config.path)
    if len(folders := sorted({file.parent for file in files})) > 1:
        raise InputError(
            f"There are logs in both {folders[0]} and {folders[1]}. lm_eval writes a folder for each model, "
            "and a certificate is for one model: set domain.path to one folder.",
            kind="two_folders",
        )
    found: dict[Path, dict[str, Log]] = {}
    models: dict[str, Path] = {}
    for file in files:
        samples = read_samples(file)
        if samples.model and models.setdefault(samples.model, file) and len(models) > 1:
            raise InputError(
                f"{next(iter(models.values()))} and {file} are named after different models, and a certificate "
                "is for one model. Set domain.path to one model's logs; a pattern with * works.",
                kind="two_models",
            )
        found[file] = _logs_by_filter(file, samples, config)
    filters = {name for logs in found.values() for name in logs}
    if config.filter is not None and config.filter not in filters:
        raise unknown("domain.filter", config.filter, filters)
    used = {file: _chosen_filter(file, list(logs), config.filter) for file, logs in found.items()}
    logs = [found[file][name] for file, name in used.items()]
    named = {"model": model} if (model := model_name(files) or next(iter(models), None)) else {}
    return build_trace(logs, config, {"filters": sorted(set(used.values())), **named})


def _chosen_filter(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted is None or len(names) == 1:
        return names[0]
    if wanted not in names:
        raise InputError(f"{path}: {unknown('domain.filter', wanted, names)}")
    return wanted


def _logs_by_filter(path: Path, samples: Samples, config: LmEvalConfig) -> dict[str, Log]:
    task = samples.task
    items: dict[str, list[Item]] = defaultdict(list)
    metrics: dict[str, str] = {}
    offered: dict[str, set[str]] = defaultdict(set)
    for name, place, record in _filtered_records(samples):
        offered[name].update(names := _metric_names(record))
        if name not in metrics:
            metrics[name] = config.metric or _default_metric(names, place)
        items[name].append(_item(record, place, task, metrics[name], config))
    if not items:
        raise InputError(f"{path} has no rows. Set domain.path to {WHAT}.")
    used = config.filter if config.filter in items else next(iter(items))
    if config.metric is not None and config.metric not in offered[used]:
        raise InputError(
            f"{path}: {unknown('domain.metric', config.metric, offered[used])}", kind="bad_record"
        )
    everywhere = {item.id: item for rows in items.values() for item in rows}
    return {
        name: Log(
            path, task, metrics[name], _completed(rows, everywhere, name), _filter_notes(name, [*items])
        )
        for name, rows in items.items()
    }


def _filtered_records(samples: Samples) -> Iterator[tuple[str, str, dict[str, Any]]]:
    seen: Counter[str] = Counter()
    for place, record in samples.records:
        if (key := identifier(record.get("doc_id"))) is None:
            raise InputError(f"{place} has no doc_id. Set domain.path to {WHAT}.")
        # Old logs do not name the filter: a document's second row is under the second one.
        seen[key] += 1
        yield str(record.get("filter", seen[key])), place, record | {"doc_id": key}


def _metric_names(record: dict[str, Any]) -> list[str]:
    if isinstance(record.get("metrics"), list):
        return list(map(str, record["metrics"]))
    return [key for key in record if key not in _NOT_METRICS and not key.endswith("_hash")]


def _default_metric(names: Sequence[str], place: str) -> str:
    if usual := [name for name in _USUAL_METRICS if name in names]:
        return usual[0]
    if len(names) == 1:
        return names[0]
    if not names:
        raise InputError(f"{place} has no metric. Run lm_eval again without --predict_only.")
    raise InputError(
        f"{place} has the metrics {', '.join(map(shown, names))}. Choose one with domain.metric."
    )


def _item(record: dict[str, Any], place: str, task: str, metric: str, config: LmEvalConfig) -> Item:
    def served(name: str) -> Any:
        return served_field(record, name, "doc", ("target", "target_hash", *_metric_names(record)))

    fields = config.signal_fields()
    computed = choice_signals(record, metric)
    signals = computed
    if fields is not None:
        signals = {key: computed[name] if name in computed else served(name) for key, name in fields.items()}
    named = [name for name in (config.group, *(fields or {}).values()) if name and name not in computed]
    outcome = field(record, metric)
    key = f"{task}/{record['doc_id']}"
    return Item(
        id=key,
        # Variants of a task (gsm8k and gsm8k_cot) ask the same documents.
        question=f"{record['doc_id']}/{record['doc_hash']}" if record.get("doc_hash") else key,
        place=place,
        group=task if config.group is None else served(config.group),
        outcome=outcome,
        signals=signals,
        problem=f"has no value for {shown(metric)}" if is_blank(outcome) else None,
        wording=wording(record.get("doc"), record.get("target")),
        cluster=served(config.cluster_field) if config.cluster_field else None,
        answers=answer_spellings(record.get("target"), choice_texts(record)) if named else (),
        named=[(name, served(name)) for name in named],
    )


def _completed(rows: list[Item], everywhere: dict[str, Item], name: str) -> list[Item]:
    """`rows`, and an item with no outcome for each document that is logged under other filters only."""
    present = {item.id for item in rows}
    problem = f"is a document with no row under the filter {shown(name)}"
    absent = (item for key, item in everywhere.items() if key not in present)
    return rows + [replace(item, outcome=None, problem=problem) for item in absent]


def _filter_notes(name: str, names: list[str]) -> list[Note]:
    if len(names) == 1:
        return []
    rest = ", ".join(other for other in names if other != name)
    used = encodable(f"Each document counts once, under the filter {name}. Before you look at the results, ")
    return [Note("filter_used", used, domain_key("filter"), encodable(f" can choose another: {rest}."))]
