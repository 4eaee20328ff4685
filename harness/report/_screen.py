"""The terminal. Nothing printed here is read as markup or as an escape sequence."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TextIO

from harness.report._layout import sentence_lines, table_lines
from harness.report._text import Table, counted, visible

MOST_LINES = 200
# A terminal shows this many lines of a ranked table.
SCREENFUL = 20
_LOG_WIDTH = 200
_CODES = {"bold": "1", "dim": "2", "red": "31", "green": "32", "yellow": "33"}
# Seconds before the first news of progress, and between two in a log.
_PATIENCE, _LOG_INTERVAL = 1.0, 10.0


class Said(NamedTuple):
    """A sentence with a style, such as "bold red"."""

    text: str
    style: str


class Screen:
    def __init__(self, file: TextIO | None = None) -> None:
        self._file = file or sys.stdout
        self._news = file or sys.stderr
        self.terminal = self._file.isatty()
        self._styled = self.terminal and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
        self._after_gap = False

    def say(self, text: str = "", style: str = "") -> None:
        """Print a sentence, wrapped in a terminal and on one line in a log, where it can be searched."""
        if text or not self._after_gap:
            self._write(sentence_lines(text, self._width()) if self.terminal else [visible(text)], style)

    def show(self, table: Table) -> None:
        self.say()
        if table.title:
            self.say(table.title, "bold")
        most = SCREENFUL if table.ranked and self.terminal else MOST_LINES
        self._write(list(table_lines(replace(table, rows=table.rows[:most]), self._width())))
        if len(table.rows) > most:
            self.say(f"... and {counted(len(table.rows) - most, 'more line')}, in the files of this run.")
        self.say()

    @contextmanager
    def progress(self, steps: str, hint: str = "") -> Iterator[Callable[[int, int], None]]:
        """A function to call with the steps done and the steps in all. Quick work says nothing.

        The news goes to standard error: one line that is redrawn in a terminal, or a line now and then in a log.
        """
        news, live = self._news, self._news.isatty()
        start, first, drawn = time.monotonic(), None, 0
        due = start + _PATIENCE

        def tell(done: int, total: int) -> None:
            nonlocal first, due, drawn
            now = time.monotonic()
            first = first or (now, done)
            if now < due or done >= total:
                return
            due, text = now + (0.2 if live else _LOG_INTERVAL), f"{done:,} of {total:,} {steps} done"
            if done > first[1]:
                text += f", about {_duration((now - first[0]) / (done - first[1]) * (total - done))} left"
            if live:
                if hint and not drawn:
                    Screen(news).say(hint, "dim")
                text = text[: self._width() - 1]
                news.write(f"\r{text:<{drawn}}")
                drawn = len(text)
            else:
                news.write(visible(f"{text}. {hint}").rstrip() + "\n")
            news.flush()

        try:
            yield tell
        finally:
            if drawn:
                news.write(f"\r{'':<{drawn}}\r")
                news.flush()

    def _width(self) -> int:
        return max(shutil.get_terminal_size().columns, 20) if self.terminal else _LOG_WIDTH

    def _write(self, lines: list[str], style: str = "") -> None:
        self._after_gap = not lines[-1]
        if style and self._styled:
            lines = [
                f"\x1b[{';'.join(_CODES[word] for word in style.split())}m{line}\x1b[0m" for line in lines
            ]
        self._file.write("".join(f"{line}\n" for line in lines))
        self._file.flush()


def _duration(seconds: float) -> str:
    return f"{max(round(seconds), 1)} s" if seconds < 100 else f"{round(seconds / 60):,} min"
