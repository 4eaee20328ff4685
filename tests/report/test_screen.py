import io
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from harness.report import _screen
from harness.report._commands import Command, Instruction, after
from harness.report._layout import sentence_lines, table_lines
from harness.report._screen import Screen
from harness.report._text import Table, cell

WORDS = st.text("ab_字", min_size=1, max_size=15)
CELLS = st.lists(WORDS, min_size=1, max_size=5).map(" ".join)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@given(
    st.integers(1, 12).flatmap(
        lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), min_size=1, max_size=4)
    )
)
def test_a_table_fits_80_columns_with_every_word_whole(rows):
    lines = list(table_lines(Table(rows[0], rows[1:]), 80))
    assert max(map(cell_len, lines)) <= 80
    shown = {word for line in lines for word in line.split() if "─" not in word}
    assert shown == {word for row in rows for text in row for word in text.split()}


def test_a_table_that_is_split_repeats_its_keys():
    table = Table(["unit", *(f"measurement_{index}" for index in range(8))], [["refund", *range(8)]])
    assert sum(line.startswith("refund") for line in table_lines(table, 80)) == 2


def test_a_wrapped_command_is_still_one_command_to_a_shell():
    arguments = ["task=apply", "domain.path=my long file name.csv", f"certificate={'x' * 60}", "-m"]
    first, *rest = sentence_lines(after("Next:", Instruction("Run:", Command(*arguments))), 80)
    assert first == "Next: Run:" and len(rest) > 1 and max(map(len, rest)) <= 80
    assert shlex.split("\n".join(rest).replace("\\\n", "")) == ["python", "-m", "harness", *arguments]


def test_text_that_only_looks_like_a_command_is_not_set_apart_as_one():
    text = f"A group is named python -m harness task=apply out={'x' * 60}"
    assert not any(line.startswith(" ") for line in sentence_lines(text, 80))


@pytest.mark.parametrize(
    ("value", "text"),
    [(2.2e-15, "0.000"), (-1e-17, "0.000"), (2.5e-5, "0.000025"), (0.5, "0.500"), (np.int64(1200), "1,200")],
)
def test_numbers_have_no_exponents(value, text):
    assert cell(value) == text


def test_a_column_has_one_number_of_places_unless_all_of_it_is_small():
    table = Table(["mixed", "small"], [[0.25, 2e-4], [7.6e-4, 3e-5], [-1e-7, 0.0]])
    assert table.cells() == [["0.250", "0.00020"], ["0.001", "0.000030"], ["0.000", "0.000"]]


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_slow_work_shows_its_progress_and_quick_work_does_not(monkeypatch, stream):
    def news(seconds_a_step):
        clock = iter(np.arange(100) * seconds_a_step)
        monkeypatch.setattr(_screen, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
        with Screen(file := stream()).progress("plans") as tell:
            for done in range(1, 31):
                tell(done, 30)
        return file.getvalue()

    assert news(0.01) == ""
    assert "11 of 30 plans done, about 19 s left" in news(1)
    assert news(1).count("\n") == (0 if stream is Terminal else 3)
