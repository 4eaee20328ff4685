"""Noticing that two items ask the same question, whatever their ids, tasks and order of options.

A question is compared in three ways, from strict to loose. A looser way is trusted only where it tells the
questions of a task apart, so a shared passage or instruction joins nothing.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

Path = tuple[str, ...]

# Names of fields, in lower case with `_` between words and no closing number.
_QUESTION = re.compile(r"q|questions?|question_(stem|text)|stem|query|problem|prompt|inputs?|goal|ctx")
_CONTEXT = re.compile(
    r"passage|paragraph|context|article|story|document|text|sentence|premise|hypothesis|instructions?"
    r"|(flores|reading)_passage|table|code|setup"
)
_MEDIA = re.compile(r"(.*_)?(images?|img|audio|video|files?|filename|passage|context|db)(_.*)?")
_OPTION = re.compile(
    r"(.*_)?(choices?|options?|endings?|candidates|alternatives|distractors?)(_[a-j])?|sol|op[a-e]|[a-h]"
    r"|answer_[a-j]|mc_answer"
)
_LABEL = re.compile(r"(.*_)?(answers?|labels?|gold|target|correct|solution)(_.*)?")
_SERIAL = re.compile(
    r"(.*_)?(ids?|idx|ind|index|key|u?uid|guid|qid|hash|seed|repeat|trial|variant|epoch|confidence)"
)
_TAG = re.compile(r"(.*_)?(subject|topic|category|task|domain|subset|split|level|difficulty|type|dataset)")
_POINTER = re.compile(r"\(?(\w|\d+)\)?\.?")
_OPTION_LINE = re.compile(r"^[ \t]*\(?[A-J][).:][ \t]+(\S.*)$", re.M)
# A task with this many different texts does not owe them to a few templates.
_VARIED = 10


@dataclass(frozen=True)
class Wording:
    """Digests of one question. Each is None if the item has nothing of the kind.

    Attributes:
        whole: Everything but serial numbers and pointers to the right option.
        gist: Its sentences and options, without tags, numbers and single words.
        asked: Only the fields that are named as a question, its context or its options.
    """

    whole: bytes | None = None
    gist: bytes | None = None
    asked: bytes | None = None


def wording(document: object) -> Wording:
    parts: dict[str, list[tuple[Path, object]]] = defaultdict(list)
    options: set[str] = set()
    for path, value in _leaves(document):
        role = _role(path)
        if not isinstance(value, str):
            if role == "option":
                options.add(str(value))
            elif role not in ("label", "serial"):
                parts[role if role in ("question", "context") else "detail"].append((path, value))
            continue
        if role in ("question", "context"):
            options.update(map(_plain, _OPTION_LINE.findall(value)))
            parts[role].append((() if role == "question" else path, _plain(_OPTION_LINE.sub("", value))))
        elif role == "option":
            options.add(_plain(value))
        elif role == "tag":
            parts[role].append((path, value))
        elif " " in (text := _plain(value)) or not text.isascii():
            parts["prose"].append((path, text))
        elif role != "serial" and not (role == "label" and _POINTER.fullmatch(text)):
            parts["detail"].append((path, text))
    # By name alone, so that the items of a list keep their order.
    question, context, prose, detail, tags = (
        sorted(parts[role], key=lambda part: part[0])
        for role in ("question", "context", "prose", "detail", "tag")
    )
    asked = (question, context, sorted(options))
    gist = (asked, sorted(prose))
    worded = bool(question or context or prose)
    return Wording(
        _digest(gist, detail, tags)
        if worded or options or any(isinstance(x, str) for _, x in detail)
        else None,
        _digest(gist) if worded else None,
        _digest(asked) if question else None,
    )


def links(task: Mapping[str, Wording]) -> Iterator[tuple[str, bytes]]:
    """Pairs of a question of one task and a digest. Questions that share a digest are the same."""
    wholes = {each.whole for each in task.values()}
    gists = {each.gist for each in task.values()}
    if len(wholes) == 1 and len(task) > 2:
        # What differs between the items is not in the log.
        return
    varied = len(gists) >= min(_VARIED, max(2, len(wholes) / 2))
    meanings: dict[bytes | None, set[bytes | None]] = defaultdict(set)
    for each in task.values():
        meanings[each.gist].add(each.whole)
        meanings[each.asked].add(each.gist if varied else each.whole)
    for key, each in task.items():
        if each.whole and (each.gist or 2 * len(wholes) > len(task)):
            yield key, each.whole
        if each.gist and (len(meanings[each.gist]) == 1 or (varied and each.asked)):
            yield key, each.gist
        if each.asked and len(meanings[each.asked]) == 1:
            yield key, each.asked


def joined(pairs: Iterable[tuple[str, Hashable]]) -> dict[str, str]:
    """For each name, the least of the names that it shares a mark with, directly or through others."""
    parent: dict[str, str] = {}
    holder: dict[Hashable, str] = {}

    def root(name: str) -> str:
        while parent.setdefault(name, name) != name:
            parent[name] = parent[parent[name]]
            name = parent[name]
        return name

    for name, mark in pairs:
        low, high = sorted((root(name), root(holder.setdefault(mark, name))))
        parent[high] = low
    return {name: root(name) for name in parent}


def _leaves(document: object) -> Iterator[tuple[Path, object]]:
    stack: list[tuple[Path, object]] = [((), document)]
    while stack:
        path, value = stack.pop()
        if isinstance(value, dict):
            stack += [((*path, key), item) for key, item in value.items()]
        elif isinstance(value, list):
            stack += [(path, item) for item in value]
        elif value is not None and value != "":
            yield path, value


@lru_cache(maxsize=4096)
def _role(path: Path) -> str:
    names = [re.sub(r"[\W_]+", "_", re.sub("(?<=[a-z])(?=[A-Z])", "_", name)).lower() for name in path]
    names = [name.rstrip("0123456789_") for name in names]
    for role, pattern, among in (
        ("context", _MEDIA, names[:1]),
        ("serial", _SERIAL, names[-1:]),
        ("option", _OPTION, [] if names[-1:] in (["label"], ["labels"]) else names),
        ("label", _LABEL, names),
        ("question", _QUESTION, names),
        ("context", _CONTEXT, names),
        ("tag", _TAG, names[-1:]),
    ):
        if any(map(pattern.fullmatch, among)):
            return role
    return "other"


def _plain(text: str) -> str:
    return " ".join(text.split())


def _digest(*parts: object) -> bytes:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).digest()
