"""The `domain.*` keys that every model-backed domain has, and checks for the others."""

from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from harness.plugin import InputError, unknown
from harness_plugins._keys import spelt
from harness_plugins.inference._device import check_device


@dataclass
class RunConfig:
    """Base of a domain's config. Not frozen, because OmegaConf would make the keys read-only.

    Attributes:
        path: Local data. Without it the data is downloaded.
        model: The predictor. With neither `path` nor `model`, the bundled trace is used.
        shard: Which part of the inference this job runs, from 0. None runs whatever is not cached.
        shards: How many parts there are.
    """

    path: str | None = None
    model: str | None = None
    shard: int | None = None
    shards: int = 1

    def check(self) -> None:
        """Refuse values that cannot work. A subclass extends this; `make_trace` calls it first."""
        for key in ("path", "model"):
            if getattr(self, key) == "":
                raise InputError(f"{spelt(key)} is empty. Give it a value or leave it out.", kind="empty_key")
        at_least(self, 1, "shards")
        if self.shard is not None and not 0 <= self.shard < self.shards:
            raise InputError(
                f"domain.shard is {self.shard}, but with domain.shards={self.shards} it must be from 0 to "
                f"{self.shards - 1}. Set domain.shards to the number of jobs.",
                kind="bad_shard",
            )

    def recorded(self) -> dict[str, Any]:
        """The settings as provenance. Traces get passed on, so a local path keeps its last part only."""
        return {
            key: Path(value).name if isinstance(value, str) and Path(value).is_absolute() else value
            for key, value in asdict(self).items()
            if key not in ("shard", "shards")
        }


@dataclass
class TorchConfig(RunConfig):
    """Base of the config of a domain that runs torch.

    Attributes:
        device: auto (CUDA, else MPS, else CPU), cpu, mps, cuda or cuda:N.
        precision: auto (mixed on a GPU, fp32 on a CPU), fp32, bf16 or fp16.
        batch_size: Rows in an inference batch. Halved after running out of memory.
    """

    device: str = "auto"
    precision: str = "auto"
    batch_size: int = 64

    def check(self) -> None:
        super().check()
        check_device(self.device, self.precision)
        at_least(self, 1, "batch_size")


def at_least(config: object, low: int, *keys: str) -> None:
    """Refuse unless each of `keys` is None or a finite number from `low` up."""
    for key in keys:
        value = getattr(config, key)
        if value is not None and not low <= value < float("inf"):
            raise InputError(f"{spelt(key)} must be at least {low}, not {value}.", kind="too_small")


def between(config: object, low: float, high: float, *keys: str) -> None:
    """Refuse unless each of `keys` is strictly between `low` and `high`."""
    for key in keys:
        value = getattr(config, key)
        if not low < value < high:
            raise InputError(
                f"{spelt(key)} must be above {low} and below {high}, not {value}.", kind="out_of_range"
            )


def one_of(config: object, key: str, allowed: Collection[object]) -> None:
    """Refuse unless `key` is None or among `allowed`."""
    value = getattr(config, key)
    if value is not None and value not in allowed:
        raise unknown(spelt(key), value, map(str, allowed))
