"""Runs a chat model on the questions, writes its outputs in BFCL's layout, and judges what was written."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from harness.plugin import Note, Trace, shown
from harness_plugins._keys import domain_key
from harness_plugins._recipes import download
from harness_plugins.bfcl._chat import ChatModel
from harness_plugins.bfcl._config import BfclConfig
from harness_plugins.bfcl._layout import Benchmark, Output, Question, read_benchmark, write_run
from harness_plugins.bfcl._replay import judge, replay
from harness_plugins.inference import (
    Checkpoint,
    Rows,
    cache_folder,
    cached_file,
    cached_rows,
    find_checkpoint,
    fingerprint,
    say,
    seed_torch,
)

CHUNK_SIZE = 32
RELEASE = Path(__file__).with_name("release.json")


def generate(config: BfclConfig) -> Trace:
    data = downloaded() if config.path is None else Path(config.path).expanduser()
    benchmark = read_benchmark(data)
    questions = chosen_questions(benchmark, config)
    checkpoint = find_checkpoint(config.model)
    rows = _run(checkpoint, questions, config)
    outputs = {questions[at].id: Output(**json.loads(text)) for at, text in rows.frame["output"].items()}
    name = checkpoint.name.replace("/", "_")

    notes: list[str] = [
        Note("model", f"Outputs of {checkpoint.name} on {len(outputs):,} BFCL questions, decoded greedily.")
    ]
    if not rows.frame["takes_tools"].all():
        text = "The model's chat template ignores tools, so they were listed in the user's message."
        notes.append(Note("tools_in_message", text))
    # A chunk cached by an earlier release does not say, so its outputs go by their length.
    marks = rows.frame.reindex(columns=["truncated"])["truncated"]
    truncated = [
        key
        for (key, output), mark in zip(outputs.items(), marks, strict=True)
        if (len(output.logprobs) >= config.max_new_tokens if pd.isna(mark) else mark)
    ]
    if truncated:
        notes.append(truncated_note(truncated, len(outputs), config))
    notes += rows.notes
    if rows.partial:
        trace = judge(benchmark, name, outputs, {})
    else:
        answers = [[asdict(call) for call in calls] for calls in benchmark.answers.values()]
        folder = cache_folder() / "bfcl" / fingerprint(rows.provenance["cache_key"], name, answers)
        folder = Path(config.outputs).expanduser() if config.outputs else folder
        write_run(folder, data, name, benchmark, outputs)
        say(f"To replay these outputs: domain=bfcl domain.path={folder} domain.model={name}")
        trace = replay(folder, name)
        notes += trace.notes[1:]
    return replace(
        trace, notes=notes, provenance={**trace.provenance, **rows.provenance, "truncated": len(truncated)}
    )


def truncated_note(keys: Sequence[str], total: int, config: BfclConfig) -> Note:
    thinking = (
        ", or turn thinking off with ",
        domain_key("chat_template_kwargs", {"enable_thinking": False}),
    )
    return Note(
        "outputs_truncated",
        f"{len(keys):,} of {total:,} outputs were truncated, such as {shown(keys[0])}, and are judged as they "
        "stand. Raise ",
        domain_key("max_new_tokens", config.max_new_tokens),
        *(() if config.base_url else thinking),
        ".",
    )


def chosen_questions(benchmark: Benchmark, config: BfclConfig) -> list[Question]:
    """Not the first `limit` questions, since the files are sorted by category."""
    answered = [question for key, question in benchmark.questions.items() if key in benchmark.answers]
    drawn = np.random.default_rng(config.seed).permutation(len(answered))[: config.limit]
    return [answered[at] for at in sorted(drawn)]


def _run(checkpoint: Checkpoint, questions: Sequence[Question], config: BfclConfig) -> Rows:
    model = cache(partial(ChatModel, checkpoint, config))

    def infer(positions: np.ndarray) -> pd.DataFrame:
        chunk, chat = [questions[at] for at in positions], model()
        seed_torch(config.seed, positions[0])
        outputs, truncated = zip(*chat.answer(chunk), strict=True)
        frame = pd.DataFrame(
            {
                "output": [json.dumps(asdict(output)) for output in outputs],
                "takes_tools": list(map(chat.takes_tools, chunk)),
                "truncated": truncated,
            }
        )
        frame.attrs = dict(chat.device.recorded())
        return frame

    requests = [json.dumps([question.messages, question.schemas]) for question in questions]
    decoding: list[object] = [config.samples, config.temperature, config.max_new_tokens, config.seed]
    if config.chat_template_kwargs:
        decoding.append(config.chat_template_kwargs)
    key = fingerprint("bfcl", 1, requests, checkpoint.identity, decoding, config.precision, config.batch_size)
    return cached_rows(
        key, len(questions), infer, config, chunk_size=CHUNK_SIZE, lengths=[*map(len, requests)]
    )


def downloaded() -> Path:
    """BFCL v3's questions and answers, laid out in the cache."""
    release = json.loads(RELEASE.read_text(encoding="utf-8"))
    folder = f"bfcl/{fingerprint(release['sha256'])}"
    instead = "Pass domain.path=FOLDER, with BFCL's BFCL_v3_*.json files and possible_answer/."
    for name, digest in release["sha256"].items():
        fetched = download(release["url"] + name, f"sha256:{digest}", instead)
        cached_file(f"{folder}/{name}", partial(shutil.copyfile, fetched))
    return cache_folder() / folder
