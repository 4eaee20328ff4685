"""Sentences and tables as lines of a given width, with every word whole."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from harness.report._commands import Instruction
from harness.report._text import Table, visible

_GAP = "  "


def width_of(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def sentence_lines(text: str, width: int) -> list[str]:
    """A command that ends a long sentence gets its own lines, joined so that a shell reads them as one."""
    if not isinstance(text, Instruction) or width_of(visible(text)) <= width:
        return _filled(visible(text).split(" "), width)
    *first, last = _filled(text.command.words, width - 4)
    return [*sentence_lines(text.opening, width), *(f"  {line} \\" for line in first), f"  {last}"]


def table_lines(table: Table, width: int) -> Iterator[str]:
    """Cells wrap at spaces. Columns that still do not fit follow in a further table, beside the keys again."""
    columns = list(zip(map(visible, table.columns), *table.cells(), strict=True))
    least = [max(width_of(word) for text in column for word in text.split(" ")) for column in columns]
    keys = list(range(min(table.keys, len(columns) - 1)))
    parts: list[list[int]] = [[]]
    for index in range(len(keys), len(columns)):
        if parts[-1] and _span([least[each] for each in (*keys, *parts[-1], index)]) > width:
            parts.append([])
        parts[-1].append(index)
    numeric = table.numeric()
    for part in parts:
        chosen = [*keys, *part]
        if part is not parts[0]:
            yield ""
        some = [columns[index] for index in chosen]
        widths = _widths(some, [least[index] for index in chosen], width)
        for number, row in enumerate(zip(*some, strict=True)):
            yield from _row(row, widths, [numeric[index] for index in chosen], heading=not number)
            if not number:
                yield "─" * min(_span(widths), width)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _widths(columns: Sequence[Sequence[str]], least: Sequence[int], width: int) -> list[int]:
    """Spare room goes first to the cells, narrowest column first, and then to the headings."""
    widths = list(least)
    for first in (1, 0):
        wanted = [max(map(width_of, column[first:]), default=0) for column in columns]
        while _span(widths) < width and (short := [i for i, each in enumerate(wanted) if widths[i] < each]):
            widths[min(short, key=widths.__getitem__)] += 1
    return [
        max(width_of(line) for text in column for line in _filled(text.split(" "), most))
        for column, most in zip(columns, widths, strict=True)
    ]


def _row(cells: Sequence[str], widths: Sequence[int], right: Sequence[bool], heading: bool) -> Iterator[str]:
    wrapped = [_filled(text.split(" "), width) for text, width in zip(cells, widths, strict=True)]
    if heading:
        wrapped = [[""] * (max(map(len, wrapped)) - len(lines)) + lines for lines in wrapped]
    for texts in zip_longest(*wrapped, fillvalue=""):
        pads = (" " * (width - width_of(text)) for text, width in zip(texts, widths, strict=True))
        padded = (
            pad + text if flush else text + pad for text, pad, flush in zip(texts, pads, right, strict=True)
        )
        yield _GAP.join(padded).rstrip()


def _filled(words: Sequence[str], width: int) -> list[str]:
    lines = [words[0]]
    for word in words[1:]:
        if width_of(lines[-1]) + 1 + width_of(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines
