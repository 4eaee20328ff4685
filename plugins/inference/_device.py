"""Where a model runs, and in what precision."""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.plugin import InputError, require, unknown
from harness_plugins._keys import spelt
from harness_plugins.inference._batches import enough_memory

PRECISIONS = {"fp32": "float32", "bf16": "bfloat16", "fp16": "float16"}


@dataclass(frozen=True)
class Device:
    """Where a model runs.

    Attributes:
        name: A device that exists, such as `cuda:1`.
        precision: fp32, bf16 or fp16.
        others: Where the rest of the model is, if it is spread over several places.
        quantised: The method, if the weights are quantised.
    """

    name: str
    precision: str
    others: tuple[str, ...] = ()
    quantised: str | None = None

    def recorded(self) -> dict[str, str]:
        """`device` and `precision`, as provenance and for the screen."""
        weights = f" with {self.quantised} weights" if self.quantised else ""
        return {"device": " + ".join([self.name, *self.others]), "precision": self.precision + weights}

    def __str__(self) -> str:
        return "{device} in {precision}".format(**self.recorded())

    def place(self, model: Any) -> Any:
        """Move a torch module here."""
        fix = "Use a smaller domain.model, or another domain.device."
        with enough_memory(f"moving the model to {self.name}", fix):
            return model.to(self.name)

    @property
    def kind(self) -> str:
        return self.name.partition(":")[0]

    @property
    def dtype(self) -> Any:
        """The torch type to load weights in when a model is too large to keep in fp32."""
        import torch

        return getattr(torch, PRECISIONS[self.precision])

    def autocast(self) -> AbstractContextManager[Any]:
        """The context for a forward pass."""
        import torch

        return nullcontext() if self.precision == "fp32" else torch.autocast(self.kind, dtype=self.dtype)


def check_device(device: str, precision: str) -> None:
    """Check the spelling alone, which needs no torch."""
    if not re.fullmatch(r"auto|cpu|mps|cuda(:(0|[1-9][0-9]*))?", device):
        raise unknown(spelt("device"), device, ["auto", "cpu", "mps", "cuda", "cuda:0"])
    if precision != "auto" and precision not in PRECISIONS:
        raise unknown(spelt("precision"), precision, ["auto", *PRECISIONS])


def choose_device(device: str = "auto", precision: str = "auto") -> Device:
    """Resolve `auto` on this machine, and refuse a device that it does not have.

    $HARNESS_DEVICE, if set, stands in for `auto`. The GPU launcher sets it, so that a job cannot fall
    back to the CPU.
    """
    forced = os.environ.get("HARNESS_DEVICE") if device == "auto" else None
    device = forced or device
    check_device(device, precision)
    require("torch")
    import torch

    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    present = ["cuda"] * (gpus > 0) + ["mps"] * torch.backends.mps.is_available() + ["cpu"]
    present += [f"cuda:{index}" for index in range(gpus)]
    name = present[0] if device == "auto" else device
    if name not in present:
        asker = ", which HARNESS_DEVICE asks for" if forced else ""
        fix = "Set"
        if name.startswith("cuda") and not gpus:
            fix = (
                "Check the driver and CUDA_VISIBLE_DEVICES, or set"
                if torch.version.cuda or torch.version.hip
                else f"torch {torch.__version__} is built without CUDA: install a CUDA build, or set"
            )
        raise InputError(
            f"This machine has no device {name}{asker}. {fix} {spelt('device')} to {' or '.join(present)}.",
            kind="no_device",
        )
    if precision != "auto":
        return Device(name, precision)
    if name == "cpu":
        return Device(name, "fp32")
    # Before compute capability 8, CUDA only emulates bf16.
    native_bf16 = name != "mps" and torch.cuda.get_device_capability(name)[0] >= 8
    return Device(name, "bf16" if native_bf16 else "fp16")


def seed_torch(*parts: int) -> None:
    """Seed torch on every device. Seed a chunk with its first position, and shards draw what one run does."""
    import torch

    torch.manual_seed(int(np.random.SeedSequence([int(part) for part in parts]).generate_state(1)[0]))
