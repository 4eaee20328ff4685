"""A transformers model from a folder or the hub: pinning it, loading it and placing it on devices."""

import importlib
import json
import logging
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from harness.plugin import InputError, require, shown
from harness_plugins._keys import spelt
from harness_plugins.inference._batches import enough_memory, smaller_model
from harness_plugins.inference._cache import content_digest
from harness_plugins.inference._device import PRECISIONS, Device
from harness_plugins.inference._hub import hub_config, hub_trouble, summary

DEVICE_MAPS = ("auto", "balanced", "balanced_low_0", "sequential")
_KERNELS = "USE_HUB_KERNELS"
# transformers computes in these formats with hub kernels, whatever it was told when loading.
_NEED_KERNELS = ("eetq", "fbgemm_fp8", "fp8", "metal", "mxfp4", "nvfp4")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A transformers model, pinned to exact files.

    Attributes:
        name: For people: the hub name, or the folder's own name.
        source: What `from_pretrained` is given.
        identity: For cache keys: the hub commit, or a hash of the folder's files.
        config: The content of config.json; empty for a folder without one, such as a GGUF model.
        revision: The hub commit; None for a folder.
        offline: Whether to load from local files only.
        trusted: Whether to run the code that ships with the model.
    """

    name: str
    source: str
    identity: str
    config: dict[str, Any]
    revision: str | None = None
    offline: bool = True
    trusted: bool = False

    def load(self, auto_class: Any, **options: Any) -> Any:
        """`auto_class.from_pretrained`, with a failure as one message.

        Runs no code from the model unless `trusted`, and no kernel from the hub unless USE_HUB_KERNELS is set.
        """
        if "Model" in auto_class.__name__:
            options.setdefault("use_kernels", _kernels_wanted())
        pinned = {
            "revision": self.revision,
            "local_files_only": self.offline,
            "trust_remote_code": self.trusted,
        }
        try:
            with (
                _quiet_transformers(),
                _no_kernels_unasked(),
                enough_memory("loading the model", smaller_model()),
            ):
                return auto_class.from_pretrained(self.source, **pinned, **options)
        except InputError:
            raise
        # Each weight format and tokenizer library has exceptions of its own, with no common base.
        except Exception as error:
            if trouble := hub_trouble(error):
                raise InputError(f"Cannot download {shown(self.source, 200)} ({trouble}).") from None
            fix = (
                "Install what it names."
                if isinstance(error, ImportError)
                else "Give a complete model of that kind, as save_pretrained writes it."
            )
            raise InputError(
                f"{auto_class.__name__} cannot load {shown(self.source, 200)}: {summary(error)} {fix}",
                kind="cannot_load",
            ) from None

    def tokenizer(self) -> Any:
        """The model's own tokenizer."""
        require("transformers")
        from transformers import AutoTokenizer

        tokenizer = self.load(AutoTokenizer)
        # Without tokenizer files, transformers makes one that reads every word as unknown.
        if len(tokenizer) <= len(tokenizer.all_special_tokens) + 1:
            raise InputError(
                f"{self.source} has no tokenizer. Save it there with save_pretrained.", kind="no_tokenizer"
            )
        return tokenizer

    def load_for_inference(
        self, auto_class: Any, device: Device, device_map: str | None = None
    ) -> tuple[Any, Device]:
        """The trained model in `device`'s precision, and where it ended up. Send inputs to that device.

        With `device_map`, its layers fill the devices that `device` allows, and then the CPU's memory.
        """
        method = self._quantisation()
        options: dict[str, Any] = {"dtype": device.dtype, "output_loading_info": True}
        if "pretrained_cfg" in self.config and isinstance(built := self.config.get("model_args"), dict):
            # timm saves the number of classes among these, and transformers would then pass it twice.
            options["model_args"] = {name: value for name, value in built.items() if name != "num_classes"}
        if device_map or method:
            require("accelerate")
            # Quantised weights are made on their device, and some formats cannot be moved later.
            options["device_map"] = device_map or {"": device.name}
        if device_map and device.name not in ("cuda", "mps"):
            options["max_memory"] = _memory_of(device.name)
        model, report = self.load(auto_class, **options)
        self._check_weights(type(model).__name__, report["missing_keys"], report.get("unexpected_keys", ()))
        if "device_map" not in options:
            fix = (
                f"Spread it over the GPUs and the CPU with {spelt('device_map', 'auto')}, or set "
                f"{spelt('model')} to a smaller or a quantised checkpoint."
            )
            with enough_memory(f"moving the model to {device.name}", fix):
                model = model.to(device.name)
        if device_map:
            device = _spread(model, device)
        used = {name: key for key, name in PRECISIONS.items()}.get(str(model.dtype).removeprefix("torch."))
        return model.eval(), replace(device, precision=used or device.precision, quantised=method)

    def _check_weights(self, built: str, missing: Collection[str], unused: Collection[str]) -> None:
        """Refuse a model that is not the one that was saved. transformers' own classes may leave weights unused."""
        import transformers

        if missing:
            raise InputError(
                f"{shown(self.source, 200)} has no weights for {min(missing)}, which would be left random. "
                f"Give a trained {built}, as save_pretrained writes it.",
                kind="missing_weights",
            )
        custom = set(self.config.get("architectures") or ()) - {built, *dir(transformers)}
        if unused and custom:
            raise InputError(
                f"{shown(self.source, 200)} was saved by a class of its own. {built} has no place for its weights "
                f"{min(unused)}, and would be another model. Run it yourself, and certify its outputs with "
                "domain=table.",
                kind="weights_unused",
            )

    def _quantisation(self) -> str | None:
        settings = self.config.get("quantization_config")
        if not isinstance(settings, dict):
            return None
        from transformers.quantizers.auto import AUTO_QUANTIZATION_CONFIG_MAPPING

        method = str(settings.get("quant_method") or "bitsandbytes")
        # transformers would skip the quantisation, and read the packed weights as plain numbers.
        if method != "bitsandbytes" and method not in AUTO_QUANTIZATION_CONFIG_MAPPING:
            raise InputError(
                f"{shown(self.name)} is quantised with {shown(method)}, which this release of transformers "
                f"cannot read. Upgrade it, or set {spelt('model')} to another checkpoint.",
                kind="unknown_quantisation",
            )
        if method in _NEED_KERNELS and not _kernels_wanted():
            raise InputError(
                f"{shown(self.name)} is quantised with {method}, which runs native code fetched from the "
                f"hub. Set {_KERNELS}=1 to allow that, or use a bitsandbytes, AWQ or GPTQ checkpoint.",
                kind="hub_kernels",
            )
        if method == "bitsandbytes" and not _kernels_wanted():
            _import_without_kernels("bitsandbytes")
        return method


def find_checkpoint(model: str, key: str = "domain.model") -> Checkpoint:
    """Pin `model`, a folder or a hub name, without loading it. `key` is the setting that named it."""
    folder = Path(model).expanduser()
    if folder.is_dir():
        name = Path(os.path.abspath(folder)).name
        return Checkpoint(name, str(folder), content_digest(folder), _read_config(folder / "config.json"))
    key = spelt("model") if key == "domain.model" else key
    instead = f"Pass {key}=FOLDER, a model saved with save_pretrained."
    if folder.exists() or folder.is_absolute() or model.startswith(".") or model.count("/") > 1:
        raise InputError(
            f"{key} is {shown(model, 200)}, which is not a folder. {instead}", kind="not_a_folder"
        )
    config, offline = hub_config(model, instead)
    # The hub's cache keeps each file in a folder named after its commit.
    commit = config.parent.name
    return Checkpoint(model, model, f"{model}@{commit}", _read_config(config), commit, offline)


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error}. Save the model again.") from None


def _spread(model: Any, device: Device) -> Device:
    """Where a model that was loaded with a device map is. Its inputs go to the first GPU."""
    mapped = (getattr(model, "hf_device_map", None) or {}).values()
    places = list(dict.fromkeys(map(_place, mapped))) or [str(model.device)]
    first = next((place for place in places if place not in ("cpu", "disk")), "cpu")
    return replace(device, name=first, others=tuple(place for place in places if place != first))


def _place(entry: object) -> str:
    """A device map names a GPU by its number."""
    return f"cuda:{entry}" if isinstance(entry, int) else str(entry)


def _memory_of(name: str) -> dict[int | str, int]:
    from accelerate.utils import get_max_memory

    return {entry: size for entry, size in get_max_memory().items() if _place(entry) in (name, "cpu")}


def _kernels_wanted() -> bool:
    return os.environ.get(_KERNELS, "").lower() in ("1", "on", "true", "y", "yes")


def _import_without_kernels(name: str) -> None:
    """bitsandbytes fetches a kernel as it is imported, heeds no variable, and does without if it must."""
    kernels, log = sys.modules.get("kernels"), logging.getLogger(name)
    level = log.level
    log.setLevel(logging.ERROR)
    sys.modules["kernels"] = None  # type: ignore[assignment]
    try:
        # If it is missing or broken, transformers says so.
        with suppress(Exception):
            importlib.import_module(name)
    finally:
        log.setLevel(level)
        del sys.modules["kernels"]
        if kernels is not None:
            sys.modules["kernels"] = kernels


@contextmanager
def _no_kernels_unasked() -> Iterator[None]:
    """Some layers fetch a kernel as they are built, and heed only this variable, which is on by default."""
    if _KERNELS in os.environ:
        yield
        return
    os.environ[_KERNELS] = "0"
    try:
        yield
    finally:
        os.environ.pop(_KERNELS, None)


@contextmanager
def _quiet_transformers() -> Iterator[None]:
    """A new classification head is expected here, so the load report about it would only alarm."""
    from transformers.utils import logging as output

    verbosity, bars = output.get_verbosity(), output.is_progress_bar_enabled()
    output.set_verbosity_error()
    if not os.isatty(2):
        output.disable_progress_bar()
    try:
        yield
    finally:
        output.set_verbosity(verbosity)
        if bars:
            output.enable_progress_bar()
