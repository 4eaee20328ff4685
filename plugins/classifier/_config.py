"""The `domain.*` keys of `domain=classifier`."""

from dataclasses import dataclass

from harness_plugins.inference import DEVICE_MAPS, TorchConfig, at_least, one_of


@dataclass
class ClassifierConfig(TorchConfig):
    """`model` is a folder or a hub name, and `path` a table, a data set or a folder of images.

    `label`, `id`, `cluster` and `role` name columns. Unset, each looks for its own name; empty, it says that
    the column of that name is something else.

    Attributes:
        input: The column of texts or images. By default `text` or `image`, as the model needs.
        label: The column of true classes. Without one, the trace has no outcomes.
        pair: A column of second texts, for a model that reads two.
        classes: Names for the model's outputs, in order, in place of those in its config.json.
        unknown_labels: What a label that the model lacks does: refuse, or fail (count as an error).
        max_length: Tokens kept of each text. By default, all that the model takes.
        device_map: Spread a large model over the devices: auto, balanced, balanced_low_0 or sequential.
        trust_remote_code: Run the code that ships with the model.
        multi_label: Each output of the model is a yes or a no of its own, and a row of the trace.
    """

    input: str | None = None
    label: str | None = None
    pair: str | None = None
    id: str | None = None
    cluster: str | None = None
    role: str | None = None

    classes: list[str] | None = None
    unknown_labels: str = "refuse"
    max_length: int | None = None
    device_map: str | None = None

    split: str | None = None
    subset: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    trust_remote_code: bool = False
    multi_label: bool = False

    def check(self) -> None:
        super().check()
        one_of(self, "unknown_labels", ["refuse", "fail"])
        one_of(self, "device_map", DEVICE_MAPS)
        at_least(self, 4, "max_length")
