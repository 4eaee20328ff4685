"""BFCL's files: questions, `possible_answer/` and `result/<model>/`. `score/` is never read."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from harness.plugin import InputError, identifier, json_lines, read_text, shown, write_text
from harness_plugins._calls import Expected, Tool, is_expected_call, read_tools

GROUPS = ("simple", "multiple", "parallel", "parallel_multiple")
_JUDGED = re.compile(rf"BFCL_v\d+_(?:live_)?({'|'.join(GROUPS)})(?:_python)?")
_RESULTS = "BFCL_v*_result.json"
_PROJECT = "berkeley-function-call-leaderboard"
# Where the questions are, seen from the project's folder: in v4, and in v3.
_DATA = ("bfcl_eval/data", "data")
# What BFCL records in place of an output when the request raised an exception.
_FAILED = re.compile(r"\s*Error\sduring\sinference")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Question:
    """`source` is the name of its file, without `.json`; `schemas` are its `tools` as written there."""

    id: str
    source: str
    group: str
    messages: list[dict[str, Any]]
    schemas: list[dict[str, Any]]
    tools: Mapping[str, Tool]


@dataclass(frozen=True)
class Output:
    """What a model wrote. BFCL's own runs record neither log-probabilities nor samples."""

    result: object
    logprobs: Sequence[float] = ()
    samples: Sequence[object] = ()

    @property
    def failed(self) -> bool:
        """Whether `result` is the error of a request, and not something that the model wrote."""
        return isinstance(self.result, str) and bool(_FAILED.match(self.result))


@dataclass(frozen=True)
class Benchmark:
    """The questions and their answers, by id.

    `skipped` names the question files of categories that the checker has no rules for. `malformed` says,
    for each question whose answer could not be used, where that is and why.
    """

    questions: Mapping[str, Question]
    answers: Mapping[str, Sequence[Expected]]
    skipped: Sequence[str]
    malformed: Mapping[str, str] = field(default_factory=dict)

    @property
    def sources(self) -> list[str]:
        return sorted({question.source for question in self.questions.values()})


def questions_folder(folder: Path) -> Path:
    """`folder` itself, or the data folder of the BFCL project or Gorilla checkout that it is."""
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. Set domain.path to BFCL's project folder.", kind="not_a_folder"
        )
    places = (folder, *(root / data for root in (folder, folder / _PROJECT) for data in _DATA))
    found = (at for at in places if any(_JUDGED.fullmatch(path.stem) for path in at.glob("BFCL_v*.json")))
    return next(found, folder)


def results_folder(folder: Path) -> Path:
    """The folder that holds one folder a model: the `result/` that belongs to `folder`, or else `folder`."""
    roots = [folder, folder / _PROJECT]
    if (whole := folder.resolve()).name == "data":
        roots.append(whole.parents[1] if whole.parent.name == "bfcl_eval" else whole.parent)
    return next((root / "result" for root in roots if (root / "result").is_dir()), folder)


def read_benchmark(folder: Path) -> Benchmark:
    folder = questions_folder(folder)
    files = sorted(folder.glob("BFCL_v*.json"))
    judged = {path: match[1] for path in files if (match := _JUDGED.fullmatch(path.stem))}
    questions = _by_id(list(judged), lambda record, path: _question(record, path.stem, judged[path]))
    if not questions:
        raise InputError(
            f"{folder} holds no questions. Set domain.path to the folder with BFCL's bfcl_eval/data/ "
            "(in v3, data/), and domain.results to the outputs if they are kept elsewhere."
        )
    keys = [path for file in judged if (path := folder / "possible_answer" / file.name).exists()]
    malformed: dict[str, str] = {}
    answers = _by_id(keys, lambda record, _: _answer(record, questions.get(record["id"])), malformed)
    if not answers.keys() & questions.keys():
        if malformed:
            raise InputError(next(iter(malformed.values())), kind="malformed_records")
        raise InputError(
            f"{folder / 'possible_answer'} has no answer to any question. "
            "Put BFCL's answer files there, named as the question files are."
        )
    return Benchmark(questions, answers, [path.name for path in files if path not in judged], malformed)


def recorded_models(folder: Path) -> list[str]:
    return sorted(path.name for path in results_folder(folder).glob("*") if any(path.rglob(_RESULTS)))


def is_one_model(folder: Path) -> bool:
    """Whether `folder` is a model's own, and not the one above it."""
    return any(any(folder.glob(f"{part}/{_RESULTS}")) for part in (".", "live", "non_live"))


def result_files(folder: Path, model: str) -> dict[Path, str]:
    """A model's result files, each with the source that it answers. BFCL v4 nests them one level down."""
    found = sorted((results_folder(folder) / model).rglob(_RESULTS))
    return {path: path.stem.removesuffix("_result") for path in found}


def read_outputs(folder: Path, model: str, sources: Sequence[str]) -> dict[str, Output]:
    files = [path for path, source in result_files(folder, model).items() if source in sources]
    return _by_id(files, lambda record, _: _output(record))


def write_run(
    folder: Path, data: Path, model: str, benchmark: Benchmark, outputs: Mapping[str, Output]
) -> None:
    """Write `outputs`, and the questions and answers from `data`, so that `folder` replays by itself."""
    data = questions_folder(data)
    files: dict[Path, str] = {}
    for source in benchmark.sources:
        for name in (f"{source}.json", f"possible_answer/{source}.json"):
            if (data / name).exists():
                files[folder / name] = read_text(data / name)
        own = [key for key in outputs if benchmark.questions[key].source == source]
        lines = (json.dumps({"id": key, **asdict(outputs[key])}) + "\n" for key in own)
        files[folder / "result" / model / f"{source}_result.json"] = "".join(lines)
    for path in (*files, *(folder / "result" / model).rglob(_RESULTS)):
        if os.path.exists(path) and read_text(path) != files.get(path):
            raise InputError(
                f"{path} is from another run and was left as it is. "
                "Set domain.outputs to a new folder; the model's work is cached.",
                kind="other_run",
            )
    for path, text in files.items():
        if not os.path.exists(path):
            write_text(path, text)


def _by_id(
    files: Sequence[Path], read: Callable[[dict[str, Any], Path], _T], faults: dict[str, str] | None = None
) -> dict[str, _T]:
    """A record that `read` refuses stops the reading, unless there is `faults` to take the reason."""
    found: dict[str, _T] = {}
    places: dict[str, str] = {}
    for path, place, record in _records(files):
        if (key := identifier(record.get("id"))) is None:
            raise InputError(f"{place} has no 'id'. BFCL's files are joined by id, so add it.", kind="no_id")
        if places.setdefault(key, place) != place:
            raise InputError(
                f"The id {shown(key)} is at {places[key]} and again at {place}. Keep one.", kind="repeated_id"
            )
        try:
            found[key] = read(record | {"id": key}, path)
        except InputError as error:
            if faults is None:
                raise InputError(f"{place}: {error}", kind="bad_record") from None
            faults[key] = f"{place}: {error}"
    return found


def _records(files: Sequence[Path]) -> Iterator[tuple[Path, str, dict[str, Any]]]:
    for path in files:
        for place, record in json_lines(path):
            yield path, place, record


def _question(record: dict[str, Any], source: str, group: str) -> Question:
    match record:
        case {"question": [[_, *_] as messages], "function": schemas} if all(map(_is_message, messages)):
            return Question(record["id"], source, group, list(messages), schemas, read_tools(schemas))
    raise InputError(
        "A question needs 'function' (its tools) and 'question' (a list with one turn, "
        "itself a list of messages with a role and content)."
    )


def _is_message(message: object) -> bool:
    return isinstance(message, dict) and all(isinstance(message.get(key), str) for key in ("role", "content"))


def _answer(record: dict[str, Any], question: Question | None) -> list[Expected]:
    calls = record.get("ground_truth")
    if not (isinstance(calls, list) and calls and all(map(is_expected_call, calls))):
        raise InputError("'ground_truth' must be a list of {function: {parameter: [accepted values]}}.")
    answer = [Expected(name, accepted) for call in calls for name, accepted in call.items()]
    if question is None:
        return answer
    if question.group == "simple" and len(question.tools) == 1:
        # BFCL checks the one tool on offer, whatever the answer calls it.
        return [Expected(next(iter(question.tools)), expected.accepted) for expected in answer]
    for expected in answer:
        if expected.name not in question.tools:
            raise InputError(
                f"The answer calls {shown(expected.name)}, which the question does not offer. "
                "Use questions and answers from the same release."
            )
    return answer


def _output(record: dict[str, Any]) -> Output:
    if "result" not in record:
        raise InputError("There is no 'result'. Put the model's output there.")
    logprobs, samples = record.get("logprobs") or [], record.get("samples") or []
    if not (isinstance(logprobs, list) and all(type(x) in (int, float) and -1e30 < x <= 0 for x in logprobs)):
        raise InputError("'logprobs' must be a list of finite numbers, none above 0, or be left out.")
    if not isinstance(samples, list):
        raise InputError("'samples' must be a list of outputs, or be left out.")
    return Output(record["result"], logprobs, samples)
