import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness_plugins.inference import Batcher, progress


@given(st.lists(st.text(max_size=9), max_size=30), st.integers(1, 8))
def test_batches_run_longest_first_and_results_keep_the_given_order(texts, size):
    batches = []

    def run(batch):
        batches.append(batch)
        return [text + "!" for text in batch]

    assert Batcher(size).map(run, texts, [len(text) for text in texts]) == [text + "!" for text in texts]
    assert [len(text) for batch in batches for text in batch] == sorted(map(len, texts), reverse=True)
    assert all(len(batch) == size for batch in batches[:-1])


@pytest.mark.parametrize(
    "error",
    [
        RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB"),
        RuntimeError("MPS backend out of memory"),
        RuntimeError("DefaultCPUAllocator: can't allocate memory"),
        MemoryError(),
    ],
)
def test_running_out_of_memory_halves_the_batch_for_the_rest_of_the_run(error):
    sizes = []

    def run(batch):
        sizes.append(len(batch))
        if len(batch) > 3:
            raise error
        return batch

    batcher = Batcher(64)
    assert batcher.map(run, range(10)) == list(range(10))
    assert batcher.map(run, range(4)) == list(range(4))
    assert sizes == [10, 5] + [2] * 7


def test_running_out_of_memory_on_one_item_says_what_to_change(refused):
    def run(batch):
        raise MemoryError

    with refused("batch_of_one", "domain.model"):
        Batcher(4).map(run, range(4))


def test_other_errors_are_not_mistaken_for_memory():
    def run(batch):
        raise RuntimeError("shapes differ")

    with pytest.raises(RuntimeError, match="shapes differ"):
        Batcher(4).map(run, range(4))


def test_a_batch_that_loses_a_result_is_an_error():
    with pytest.raises(ValueError, match="shorter"):
        Batcher(4).map(lambda batch: batch[1:], range(4))


def test_progress_is_a_bar_in_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress("Training [red]", 4, done=1) as advance:
        advance(1)
    out, err = capsys.readouterr()
    assert "Training [red]" in err and "50%" in err and not out


def test_progress_is_plain_lines_in_a_log(capsys, monkeypatch):
    monkeypatch.setattr("harness_plugins.inference._progress._SECONDS_BETWEEN_LINES", 0)
    with progress("Training", 4000, done=1) as advance:
        advance(1000)
    assert capsys.readouterr() == ("", "Training: 1,001 of 4,000\n")
