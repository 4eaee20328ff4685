"""Which items ask the same question, whatever their ids, tasks and order of options, and which only may.

Items that are merged count as one, which changes what a certificate speaks for. So a field's name alone
never makes two different items the same: a field is set aside only if it numbers the items or points at an
option, and items with different right answers stay apart.
"""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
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
    r"(.*_)?(choices?|options?|endings?|candidates|alternatives|distractors?)(_[a-j])?|sol|answer_[a-j]|mc_answer"
)
# Options if the right answer is a letter, and otherwise as likely the operands of a sum.
_LETTERED = re.compile(r"op[a-e]|[a-h]")
_LABEL = re.compile(r"(.*_)?(answers?|labels?|gold|target|correct|solution)(_.*)?")
_SERIAL = re.compile(
    r"((record|row|doc|sample|example|question|problem|task|unique|original|source)_)?"
    r"(id|idx|ind|index|u?uid|guid|qid|hash|seed|repeat|trial|pass|variant|epoch)|(.*_)?confidence"
)
_TAG = re.compile(r"(.*_)?(subject|topic|category|task|domain|subset|split|level|difficulty|type|dataset)")
_POINTER = re.compile(r"\(?(?:(?P<letter>[A-Za-z])|(?P<position>\d{1,2}))\)?\.?")
_OPTION_LINE = re.compile(r"^[ \t]*\(?[A-J][).:][ \t]+(\S.*)$", re.M)


@dataclass(frozen=True)
class Wording:
    """Digests of one question. Each is None if the item has nothing of the kind.

    Attributes:
        whole: Everything but serial numbers, the order of the options and pointers to the right one.
        gist: Its sentences and options in any order, without numbers and single words.
        asked: Only the fields that are named as a question, its context or its options.
        details: The other fields and the right answer, each by its path.
        outline: Equal for items that a person might take for repeats.
    """

    whole: bytes | None
    gist: bytes | None
    asked: bytes | None
    details: Mapping[Path, bytes]
    outline: bytes | None


def wording(document: object, target: object) -> Wording:
    """`target` is the right answer, as the log gives it."""
    parts = _parts(document, target)
    question, context, prose, detail, tags, lettered, options, lines = (
        # By name alone, so that the items of a list keep their order.
        sorted(parts[role], key=lambda part: part[0])
        for role in ("question", "context", "prose", "detail", "tag", "lettered", "option", "line")
    )
    offered = sorted({text for _, text in options + lines})
    asked, gist = (question, context, offered), (question, context, offered, sorted(prose))
    details = defaultdict(list)
    for path, text in sorted(prose) + detail + lettered + parts["label"]:
        details[path].append(text)
    worded = bool(question or context or prose)
    # Items that hold only numbers under unknown names may be no more than tags of what was asked.
    telling = worded or options or lettered or any(not text[-1].isdigit() for _, text in detail)
    return Wording(
        _digest(asked, lines, prose, sorted(details.items()), tags) if telling else None,
        _digest(gist) if worded else None,
        _digest(asked) if question else None,
        {path: _digest(texts) for path, texts in details.items()},
        _digest(gist, sorted(text for _, text in lettered + detail * (not worded))) if telling else None,
    )


def _parts(document: object, target: object) -> dict[str, list[tuple[Path, str]]]:
    """The values of an item by their role, without the pointers to an option."""
    parts: dict[str, list[tuple[Path, str]]] = defaultdict(list)
    leaves = list(_leaves(document))
    for path, value in leaves:
        role, text = _role(path), str(value)
        if role in ("question", "context"):
            parts["line"] += [((), _plain(line)) for line in _OPTION_LINE.findall(text)]
            path, text = () if role == "question" else path, _OPTION_LINE.sub("", text)
        elif role == "other":
            role = "prose" if " " in text.strip() or not text.isascii() else "detail"
        parts[role].append((path, _plain(text) or " "))
    parts["label"] += [((), _plain(str(value))) for _, value in _leaves(target)]
    _set_pointers_aside(parts, max(Counter(path for path, _ in leaves).values(), default=0))
    return parts


def _set_pointers_aside(parts: dict[str, list[tuple[Path, str]]], longest_list: int) -> None:
    """Drop each right answer that is the letter or the position of an option."""
    pointers = [_POINTER.fullmatch(text) for _, text in parts["label"]]
    if len(parts["lettered"]) > 1 and any(each and each["letter"] for each in pointers):
        parts["option"] += parts.pop("lettered")
    if (count := max(len(parts["option"]), len(parts["line"]), longest_list)) > 1:
        parts["label"] = [
            part
            for part, pointer in zip(parts["label"], pointers, strict=True)
            if not pointer or int(pointer["position"] or 0) > count
        ]


def same_questions(tasks: Iterable[Mapping[str, Wording]]) -> Iterator[tuple[str, Hashable]]:
    """Pairs of a question and a mark. Questions that share a mark are the same.

    Within a task, they are equal as a whole. Tasks lay one question out in different ways, so between them
    it is enough that a text which only one question of each has is equal, and so is each field that both vary.
    """
    by_text: dict[bytes, list[tuple[str, dict[Path, bytes]]]] = defaultdict(list)
    for task in tasks:
        wholes = {each.whole for each in task.values()}
        if len(wholes) == 1 and len(task) > 2:
            # What differs between the items is not in the log.
            continue
        meanings = _distinct((x, each.whole) for each in task.values() for x in (each.gist, each.asked))
        values = _distinct(pair for each in task.values() for pair in each.details.items())
        for key, each in task.items():
            if each.whole and (each.gist or 2 * len(wholes) > len(task)):
                yield key, each.whole
            varying = {path: x for path, x in each.details.items() if values[path] > 1 or len(wholes) == 1}
            for text in (each.gist, each.asked):
                if text and meanings[text] == 1:
                    by_text[text].append((key, varying))
    for text, items in by_text.items():
        yield from _marked(text, dict(items))


def _distinct(pairs: Iterable[tuple[Hashable, Hashable]]) -> Counter[Hashable]:
    """How many different values each name has."""
    return Counter(name for name, _ in set(pairs))


def _marked(text: bytes, items: Mapping[str, Mapping[Path, bytes]]) -> Iterator[tuple[str, Hashable]]:
    """Questions with one text, told apart by the details that they all have."""
    shared = sorted(set.intersection(*map(set, items.values())))
    return ((key, (text, *map(details.get, shared))) for key, details in items.items())


def possible_repeats(tasks: Sequence[Mapping[str, Wording]], cluster: Mapping[str, str]) -> set[str]:
    """The clusters that look like another: the same words, or a question that is no mere template."""
    alike: dict[bytes | None, set[str]] = defaultdict(set)
    for task in tasks:
        template = 2 * len({x.asked for x in task.values()}) <= len({x.outline for x in task.values()})
        for key, each in task.items():
            alike[each.outline].add(cluster[key])
            alike[None if template else each.asked].add(cluster[key])
    return {name for text, names in alike.items() if text and len(names) > 1 for name in names}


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
        ("lettered", _LETTERED, names),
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
