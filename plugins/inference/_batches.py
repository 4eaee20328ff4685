"""Batches of similar length, made smaller when memory runs out."""

import gc
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from harness.plugin import InputError
from harness_plugins._keys import spelt
from harness_plugins.inference._progress import say

Item = TypeVar("Item")
Result = TypeVar("Result")

# Only CUDA has an exception class for this. MPS, the CPU allocator and cuBLAS raise RuntimeError.
_OUT_OF_MEMORY = ("out of memory", "can't allocate memory", "not enough memory", "alloc_failed")


def smaller_model() -> str:
    """The advice when a model does not fit."""
    model, precision, device = spelt("model"), spelt("precision", "bf16"), spelt("device")
    return f"Use a smaller {model}, {precision} or another {device}."


def longest_first(count: int, lengths: ArrayLike | None) -> np.ndarray:
    """Positions by falling length: neighbours need little padding, and too big a batch fails at once."""
    return np.arange(count) if lengths is None else np.argsort(-np.asarray(lengths), kind="stable")


class Batcher:
    """Runs batches of at most `size` items. Keep one for a whole run: it remembers what did not fit."""

    def __init__(self, size: int) -> None:
        self.size = size

    def map(
        self,
        run: Callable[[list[Item]], Iterable[Result]],
        items: Sequence[Item],
        lengths: ArrayLike | None = None,
    ) -> list[Result]:
        """One result for each item, in the order of `items`. `run` takes a batch and returns its results."""
        order = longest_first(len(items), lengths).tolist()
        results: list[Result] = []

        def next_batch() -> list[Result]:
            batch = [items[at] for at in order[len(results) : len(results) + self.size]]
            return [result for _, result in zip(batch, run(batch), strict=True)]

        while len(results) < len(items):
            results += self.retry(next_batch, len(items) - len(results))
        return [results[at] for at in np.argsort(order)]

    def retry(self, attempt: Callable[[], Result], count: int) -> Result:
        """Call `attempt`, which batches up to `count` items by `self.size`, until the size fits in memory."""
        while True:
            try:
                return attempt()
            except (MemoryError, RuntimeError) as error:
                if not _is_out_of_memory(error):
                    raise
            # Outside the handler, because the traceback holds on to the failed batch's tensors.
            _release_memory()
            if min(self.size, count) == 1:
                raise InputError(
                    f"Out of memory with a batch of one. {smaller_model()} Finished work is cached.",
                    kind="batch_of_one",
                )
            self.size = min(self.size, count) // 2
            say(f"Out of memory: going on with batches of {self.size}.")


@contextmanager
def enough_memory(doing: str, fix: str) -> Iterator[None]:
    """Around work that no smaller batch would help: running out of memory becomes a refusal."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not _is_out_of_memory(error):
            raise
        raise InputError(f"Out of memory while {doing}. {fix}", kind="out_of_memory") from None


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(words in str(error).lower() for words in _OUT_OF_MEMORY)


def _release_memory() -> None:
    gc.collect()
    if (torch := sys.modules.get("torch")) is None:
        return
    if torch.cuda.is_available():
        torch.cuda.empty_cache()
    if torch.backends.mps.is_available():
        torch.mps.empty_cache()
