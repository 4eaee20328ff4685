"""The `domain.*` keys of `domain=bfcl`."""

from dataclasses import asdict, dataclass
from typing import Any

from harness.plugin import InputError, unknown
from harness_plugins._endpoint import EndpointConfig
from harness_plugins.inference import DEVICE_MAPS, TorchConfig, at_least, between, one_of

DEFAULT_MODEL = "Qwen_Qwen3-8B"
_REPLAY_KEYS = ("path", "model", "cluster", "results", "missing", "generate")
_LOCAL_KEYS = ("device_map", "chat_template_kwargs")


@dataclass
class BfclConfig(EndpointConfig, TorchConfig):
    """Which tool calls to judge. The keys from `outputs` to `seed` are for generating only.

    `base_url` generates through an endpoint, with or without `generate`.

    Attributes:
        path: BFCL's project or data folder. Without it: the bundled trace, or a download when generating.
        model: A folder under `result/`. When generating, a chat model's hub name or folder.
        cluster: Count questions with the same text once.
        generate: Run `model` instead of replaying its recorded outputs.
        outputs: The folder to write in BFCL's layout. By default one in the cache.
        limit: Run a seeded random sample of this many questions.
        samples: Sampled outputs to compare with the greedy one.
        temperature: Of those samples.
        max_new_tokens: The longest output.
        seed: For `limit` and the samples.
        results: Recorded outputs kept apart from `path`: a `result/` folder, or one model's folder in it.
        missing: What a failed request does. `fail` counts it at every threshold; `drop` leaves it out.
        device_map: Spread a large model over the devices: auto, balanced, balanced_low_0 or sequential.
        chat_template_kwargs: Options of a local model's chat template, such as `enable_thinking`.
    """

    model: str = DEFAULT_MODEL
    cluster: bool = False
    generate: bool = False
    outputs: str | None = None
    limit: int | None = None
    samples: int = 4
    temperature: float = 0.7
    max_new_tokens: int = 512
    seed: int = 0
    batch_size: int = 8
    results: str | None = None
    missing: str = "fail"
    device_map: str | None = None
    # Hydra cannot put a mapping into a key typed as an optional one.
    chat_template_kwargs: Any = None

    def check(self) -> None:
        super().check()
        at_least(self, 0, "samples", "seed")
        at_least(self, 1, "limit", "max_new_tokens")
        between(self, 0, 100, "temperature")
        one_of(self, "device_map", DEVICE_MAPS)
        if not isinstance(self.chat_template_kwargs, dict | None):
            raise InputError(
                "domain.chat_template_kwargs must be a mapping, as in "
                "domain.chat_template_kwargs='{enable_thinking:false}'."
            )
        self.check_endpoint()
        asking = self.base_url is not None
        if asking and self.model == DEFAULT_MODEL:
            raise InputError(
                "domain.base_url needs domain.model: the name that the endpoint serves it under.",
                kind="endpoint_needs_model",
            )
        if self.generate and self.model == DEFAULT_MODEL:
            raise InputError(
                "domain.generate=true needs domain.model: a chat model's hub name or folder.",
                kind="generate_needs_model",
            )
        if self.missing not in ("fail", "drop"):
            raise unknown("domain.missing", self.missing, ("fail", "drop"))
        if self.results is not None and (self.generate or asking):
            raise InputError("domain.results names recorded outputs. To write new ones, set domain.outputs.")
        if self.results is not None and self.path is None:
            raise InputError(
                "domain.results needs domain.path: the folder with BFCL's questions and answers.",
                kind="results_need_path",
            )
        self._refuse_idle_keys(asking)

    def _refuse_idle_keys(self, asking: bool) -> None:
        defaults = asdict(BfclConfig())
        idle = [
            key for key, value in asdict(self).items() if key not in _REPLAY_KEYS and value != defaults[key]
        ]
        for key in idle:
            if asking and (hasattr(TorchConfig, key) or key in _LOCAL_KEYS):
                raise InputError(
                    f"domain.{key} has no effect on an endpoint. Leave it out.", kind="idle_on_endpoint"
                )
            if not asking and hasattr(EndpointConfig, key):
                raise InputError(
                    f"domain.{key} needs domain.base_url. Add that, or leave it out.", kind="needs_base_url"
                )
        if idle and not (self.generate or asking):
            raise InputError(
                f"domain.{idle[0]} has no effect on recorded outputs. "
                "Leave it out, or add domain.generate=true.",
                kind="idle_on_recorded",
            )
