"""Telling a model's answer from the reasoning that it writes beside it."""

import re
from collections.abc import Sequence
from functools import lru_cache

# The mark that opens reasoning, by the mark that ends it.
_MARKS = {
    **{f"</{name}>": f"<{name}>" for name in ("think", "thinking", "reasoning", "thought", "seed:think")},
    "[/THINK]": "[THINK]",
    "◁/think▷": "◁think▷",
    "<|end_of_thought|>": "<|begin_of_thought|>",
    "<|END_THINKING|>": "<|START_THINKING|>",
    "<|channel|>final<|message|>": "<|channel|>analysis",
}
_TAG = re.compile(r"(\W)/?([\w:-]+)(\W)")


def answer_span(text: str, tags: Sequence[str] = (), *, first: bool = False) -> tuple[int, int]:
    """Where the answer starts and ends. Reasoning that never ends leaves none.

    Args:
        tags: More tags of reasoning: a name, an opening or closing tag, or any text that ends it.
        first: Take the first end of reasoning, and not the last.
    """
    marks = _marks(tuple(tags))
    ends = [(at, end) for end in marks if (at := text.find(end) if first else text.rfind(end)) >= 0]
    start, stop = 0, len(text)
    if ends:
        at, end = min(ends) if first else max(ends)
        start, opened = at + len(end), text.find(marks[end], 0, at)
        # A template may have opened the reasoning, so words before its end are not the answer. Words
        # before its opening are, if nothing follows it or it stands inside their JSON.
        before = text[: max(opened, 0)].strip()
        if before and not any(other in before for other in marks):
            if not text[start:].strip():
                start, stop = 0, opened
            elif before.startswith(("{", "```")):
                start = 0
    unended = text[start:stop].lstrip().startswith(tuple(marks.values()))
    return (stop if unended else start), stop


@lru_cache
def _marks(tags: tuple[str, ...]) -> dict[str, str]:
    marks = dict(_MARKS)
    for tag in tags:
        match = _TAG.fullmatch(tag) or _TAG.fullmatch(f"<{tag}>")
        end, opening = (match.expand(r"\1/\2\3"), match.expand(r"\1\2\3")) if match else (tag, "\0")
        marks[end] = opening
    return marks
