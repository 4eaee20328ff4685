"""From a table and its completions to a trace. All that can be refused is refused before a request is paid for."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from harness.plugin import TEXT, InputError, Note, Trace, encodable, shown
from harness_plugins._calls import api_tools
from harness_plugins._endpoint import (
    ANSWERED,
    FAILED,
    TRUNCATED,
    Completion,
    Reply,
    ask,
    file_text,
    request_notes,
    tokens_used,
)
from harness_plugins._keys import domain_key
from harness_plugins.chat._config import ChatConfig
from harness_plugins.chat._examples import Examples, folded, sampled
from harness_plugins.chat._judges import EVERY_ROW
from harness_plugins.chat._notes import answer_notes, ending_notes, signal_notes, status_notes
from harness_plugins.chat._prompts import messages
from harness_plugins.chat._reading import Reader
from harness_plugins.chat._recorded import ID_NAMES, read_recorded
from harness_plugins.chat._signals import (
    SIGNALS,
    Measured,
    json_schema,
    make_judge,
    measure,
    response_format,
    tags_and_reasons,
    tool_list,
)
from harness_plugins.inference import fingerprint

_PASSED_ON = ("group", "parent", "cluster", "role")
_OWN = ("id", *_PASSED_ON, "success", "label", "prediction", "reply", "status", "unfinished", *SIGNALS)
# What a file's column is called in the trace, where its own name has another meaning there.
_IN_FILE = {folded(name): f"{name}_in_file" for name in _OWN}
_RECORDED_KEYS = ("judge", "field", "tolerance", "stated_confidence", "unanswered")
_ASKING_KEYS = ("prompt", "system", "max_tokens", "samples", "temperature", "logprobs", "request")
_NOT_RECORDED = Completion(problem="no response was recorded")
# With fewer rows for each of its values, a column can pair off with the labels by chance.
_ROWS_A_GROUP = 5


@dataclass
class _Rows:
    """What is known of each row before its reply. `labels` is None for a pool."""

    frame: pd.DataFrame
    readers: list[Reader]
    labels: list[Any] | None = None
    questions: list[dict[str, Any]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


def make_trace(config: ChatConfig) -> Trace:
    config.check()
    recorded = read_recorded(config.responses, config.path) if config.responses else {}
    if config.path:
        rows = _from_table(Examples(config), config)
    else:
        ids = pd.Series(list(recorded), index=range(1, len(recorded) + 1)).iloc[
            sampled(len(recorded), config)
        ]
        rows = _Rows(ids.to_frame("id"), [_reader(config, config.tools)] * len(ids))
    if config.responses:
        completions = _joined(rows, recorded, config)
    else:
        completions = ask(config, rows.questions, config.samples, config.temperature)
    return _trace(rows, completions, config)


def _reader(config: ChatConfig, tools: str | None) -> Reader:
    offered = tool_list(tools) if tools else None
    judge = make_judge(
        config.judge, config.choices, offered, bool(config.field), config.tolerance, config.decimal
    )
    more = tags_and_reasons(config.reasoning_tags, config.finish_reasons)
    return Reader(judge, config.field, json_schema(config.schema), config.stated_confidence, *more)


def _from_table(examples: Examples, config: ChatConfig) -> _Rows:
    label, count = examples.column_for("label"), len(examples.frame)
    tools, reader = config.tools, cache(lambda tools: _reader(config, tools))
    if tools and (column := examples.find(tools)):
        if column == label:
            raise InputError("domain.tools and domain.label name the same column. Give the tools on offer.")
        offers: Sequence[str | None] = examples.filled(column)
        readers = examples.each(reader, offers)
    else:
        offers, readers = [tools] * count, [reader(tools)] * count
    rows = _Rows(pd.DataFrame(index=examples.frame.index), readers, notes=examples.notes)
    if not config.responses:
        shared = {
            "model": config.model,
            "max_tokens": config.max_tokens,
            "response_format": response_format(config.schema),
        }
        offered = cache(lambda tools: (tools and api_tools(tool_list(tools))) or None)
        rows.questions = [
            shared | {"messages": conversation, "tools": offered(offer)}
            for conversation, offer in zip(messages(examples, config, label), offers, strict=True)
        ]
    named = {key: examples.column_for(key) for key in _PASSED_ON}
    named |= {"id": examples.column_for("id", *ID_NAMES[: None if config.responses else 2]), "label": label}
    rows.frame["id"] = _ids(examples, named["id"], rows.questions)
    for key in _PASSED_ON:
        if column := named[key]:
            rows.frame[key] = examples.texts(column) if key == "role" else examples.filled(column)
    if label and any(cells := examples.texts(label)):
        rows.frame["label"] = cells
        rows.labels = examples.each(lambda each, cell: cell and each.judge.label(cell), readers, cells)
    _refuse_label_as_group(rows.frame, named)
    for name in examples.frame.columns.difference(list(filter(None, named.values())), sort=False):
        rows.frame[_IN_FILE.get(folded(name), name)] = examples.passed_on(name)
    return rows


def _ids(examples: Examples, column: str | None, questions: Sequence[dict[str, Any]]) -> list[str]:
    if column is None:
        if not questions:
            raise InputError(
                f"{examples.path} has no custom_id or id column to join the responses by. Name one with domain.id."
            )
        # Bare row numbers would make the rows of tomorrow's file look like repeats of today's.
        return [
            f"{row}-{fingerprint(each['messages'])[:8]}"
            for row, each in zip(examples.frame.index, questions, strict=True)
        ]
    ids = pd.Series([cell.strip() for cell in examples.filled(column)], index=examples.frame.index)
    if (again := ids.duplicated()).any():
        raise InputError(
            f"{examples.path}, row {again.idxmax()}: the id {shown(ids[again].iloc[0])} comes twice. Give each row "
            "its own, or name another column with domain.id.",
            kind="repeated_id",
        )
    return ids.tolist()


def _refuse_label_as_group(frame: pd.DataFrame, named: dict[str, str | None]) -> None:
    for key in ("group", "parent"):
        if key not in frame or named["label"] is None:
            continue
        copied = named[key] == named["label"]
        if not copied and "label" in frame:
            pairs = frame[[key, "label"]].dropna()
            distinct = pairs.drop_duplicates()
            one_to_one = not any(distinct[name].duplicated().any() for name in distinct)
            copied = one_to_one and 2 <= len(distinct) <= len(pairs) / _ROWS_A_GROUP
        if copied:
            raise InputError(
                f"The {key} column {shown(named[key])} is the label, or the label in another spelling, and that is "
                f"not known when serving. Choose another with domain.{key}, or none with domain.{key}=''.",
                kind="leak",
            )


def _joined(rows: _Rows, recorded: dict[str, Completion], config: ChatConfig) -> list[list[Completion]]:
    ids = rows.frame["id"].tolist()
    strays = sorted(recorded.keys() - set(ids))
    if len(strays) == len(recorded):
        raise InputError(
            f"No custom_id in domain.responses, such as {shown(strays[0])}, is an id in {config.path}, such as "
            f"{shown(ids[0])}. Name the column that holds the custom_id with domain.id.",
            kind="no_shared_id",
        )
    if strays and config.limit is None:
        text = (
            f"Left out, responses whose custom_id is in no row: {len(strays):,} ({shown(strays[0])} is one)."
        )
        rows.notes.append(Note("responses_left_out", text))
    if all(problems := [recorded[key].problem for key in ids if key in recorded]):
        raise InputError(
            f"Every request failed, the first with {shown(problems[0], 200)}. Run them again.",
            kind="all_failed",
        )
    return [[recorded.get(key, _NOT_RECORDED)] for key in ids]


def _trace(rows: _Rows, completions: list[list[Completion]], config: ChatConfig) -> Trace:
    measured = list(map(measure, rows.readers, completions))
    replies = [each[0].replies[0] for each in completions]
    frame, groups = rows.frame.copy(), None
    if config.group == "":
        frame["group"], groups = EVERY_ROW, [EVERY_ROW]
    elif "group" not in frame:
        frame["group"], groups = [encodable(each.group) for each in measured], _declared_groups(rows.readers)
    frame["prediction"] = pd.array(
        [each.answer and encodable(each.answer.text) for each in measured], dtype=TEXT
    )
    frame["reply"] = [encodable(_said(reply)) for reply in replies]
    frame["status"] = [each.status for each in measured]
    if rows.labels is not None:
        outcomes = pd.Series(map(_success, rows.readers, measured, rows.labels), index=frame.index)
        frame["success"] = outcomes if outcomes.isna().any() else outcomes.astype(int)
    frame["unfinished"] = (
        frame["status"] != ANSWERED if config.unanswered == "failure" else frame["status"] == FAILED
    )
    values = _signal_columns(measured).set_axis(frame.index)
    frame, signals = pd.concat([frame, values], axis=1), list(values)

    every = [each for row in completions for each in row]
    model = config.model or next((encodable(each.model) for each in every if each.model), None)
    source = f"{'Recorded replies' if config.responses else 'Replies'} of {shown(model, 100) if model else 'a model'}"
    notes = [
        Note("model", f"{source} for {len(frame):,} rows."),
        *rows.notes,
        *request_notes(every),
        *_reply_notes(frame, replies, signals, config),
    ]
    return Trace(frame, signals, groups, notes=notes, provenance=_provenance(config, model, frame, every))


def _signal_columns(measured: Sequence[Measured]) -> pd.DataFrame:
    """The signals that some answer has. A server that gives log-probabilities for words may give none for calls."""
    values = pd.DataFrame([each.signals for each in measured])
    telling = [bool(each.answer and each.answer.calls) for each in measured]
    telling = telling if any(telling) else [each.status == ANSWERED for each in measured]
    return values.loc[:, values[telling].notna().any()] if any(telling) else values


def _reply_notes(
    frame: pd.DataFrame, replies: list[Reply], signals: list[str], config: ChatConfig
) -> Iterator[Note]:
    yield from status_notes(frame, config)
    yield from ending_notes(list(compress(replies, frame["status"] == TRUNCATED)), len(frame), config)
    if (answered := frame["status"] == ANSWERED).any():
        unscored = answered & (frame["mean_logprob"].isna() if "mean_logprob" in signals else True)
        partial = sum(bool(reply.tokens) for reply in compress(replies, unscored))
        yield from answer_notes(frame[answered], config)
        yield from signal_notes(frame[answered], signals, partial, config)
    if "success" not in frame:
        how = "The rows have no labels. To judge the answers, name a column with "
        yield Note("no_labels", how, domain_key("label"), ".")


def _declared_groups(readers: Sequence[Reader]) -> list[str] | None:
    """Only what every row has in common is known apart from the rows."""
    groups = {reader.judge.groups for reader in readers}
    return list(dict.fromkeys(only)) if len(groups) == 1 and (only := groups.pop()) else None


def _said(reply: Reply) -> str:
    calls = json.dumps(reply.calls, ensure_ascii=False) if reply.calls else ""
    return "\n".join(filter(None, (reply.text, calls)))


def _success(reader: Reader, measured: Measured, label: Any) -> float:
    if label is None:
        return np.nan
    return float(measured.answer is not None and reader.judge.is_right(measured.answer, label))


def _provenance(
    config: ChatConfig, model: str | None, frame: pd.DataFrame, every: Sequence[Completion]
) -> dict[str, Any]:
    """Traces get passed on, so the endpoint's address is left out and a file keeps its name only."""
    keys = (*_RECORDED_KEYS, "choices", "tools", "schema", *(() if config.responses else _ASKING_KEYS))
    settings = {key: getattr(config, key) for key in keys}
    settings |= {key: x for key in ("reasoning_tags", "finish_reasons") if (x := getattr(config, key))}
    return {
        **({"model": model} if model else {}),
        "settings": {key: x if file_text(x) is None else Path(x).name for key, x in settings.items()},
        "replies": {status: int(count) for status, count in frame["status"].value_counts().items()},
        "tokens": dict(zip(("prompt", "completion"), tokens_used(every), strict=True)),
        "unfinished": "unfinished",
    }
