"""From DermaMNIST's images to a trace."""

from pathlib import Path

import numpy as np
import pandas as pd

from harness.plugin import InputError, Note, Trace
from harness_plugins._keys import domain_key
from harness_plugins._recipes import bundled_trace, wants_bundled
from harness_plugins.dermamnist._classifier import find_source, train_classifier
from harness_plugins.dermamnist._config import RESNET, DermaConfig
from harness_plugins.dermamnist._images import CLASSES, Images, find_file, read_images, read_lesions
from harness_plugins.inference import cached_rows, class_signals, fingerprint, seed_torch

_BATCHES_IN_A_CHUNK = 4
_NOTES = (
    Note(
        "population",
        "A lesion can have several images, in one split or in several, so accuracy here is higher than on new "
        "patients. With ",
        domain_key("cluster", True),
        " a lesion counts once.",
    ),
    Note(
        "credit",
        "Data: DermaMNIST (Yang et al., 2023), from HAM10000 (Tschandl et al., 2018). CC BY-NC 4.0: "
        "non-commercial use only. Not for clinical use.",
    ),
)


def make_trace(config: DermaConfig) -> Trace:
    config.check()
    if wants_bundled(config, RESNET, free=["cluster"]):
        return bundled_trace(
            Path(__file__).with_name("dermamnist.parquet"), "paper_dermamnist", RESNET, config.cluster
        )
    file = find_file(config.path, config.size)
    sources = [find_source(config.model or RESNET, "domain.model")]
    if config.aux_model:
        sources.append(find_source(config.aux_model, "domain.aux_model"))
    splits: list[str] = [split for split in ("val", "test") if split in config.splits]
    images = read_images(file, ["train", *splits], config.size)
    traced = {split: images[split] for split in splits}
    lesions = read_lesions(file, traced) if config.cluster else None
    pixels = np.concatenate([one.pixels for one in traced.values()])
    train = _without(images["train"], pixels)
    main, *auxiliaries = (train_classifier(source, train, config) for source in sources)

    def infer(positions: np.ndarray) -> pd.DataFrame:
        others = [one.predict(pixels[positions], 0)[0] for one in auxiliaries]
        seed_torch(config.seed, positions[0])
        plain, *passes = main.predict(pixels[positions], config.dropout_passes)
        return class_signals(plain, passes, others)

    settings = config.dropout_passes, config.precision, config.batch_size, config.seed
    key = fingerprint("dermamnist", 1, pixels, [one.identity for one in (main, *auxiliaries)], settings)
    done = cached_rows(key, len(pixels), infer, config, chunk_size=_BATCHES_IN_A_CHUNK * config.batch_size)

    at, predicted = done.frame.index, done.frame["predicted"]
    signals = done.frame.drop(columns="predicted")
    labels = np.concatenate([one.labels for one in traced.values()])
    ids = np.array([f"{split}-{row}" for split, one in traced.items() for row in range(len(one.labels))])
    frame = pd.DataFrame(
        {
            "id": ids[at],
            "group": np.array(CLASSES)[predicted],
            "success": (predicted == labels[at]).astype(int),
        }
    ).join(signals)
    if lesions is not None:
        frame["cluster"] = pd.factorize(np.concatenate(list(lesions.values())))[0][at].astype(str)
    models = [f"Model: {main.description}.", *(f"Auxiliary model: {one.description}." for one in auxiliaries)]
    notes = [Note("model", " ".join(models))]
    if copies := len(images["train"].labels) - len(train.labels):
        text = f"{copies:,} images were kept out of training because they are also in the trace."
        notes.append(Note("copies_not_trained_on", text))
    return Trace(
        frame.reset_index(drop=True),
        signals=list(signals),
        groups=list(CLASSES),
        notes=(*notes, *done.notes, *_NOTES),
        provenance={"model": getattr(sources[0], "name", sources[0]), **done.provenance},
    )


def _without(train: Images, pixels: np.ndarray) -> Images:
    traced = {fingerprint(image) for image in pixels}
    keep = np.array([fingerprint(image) not in traced for image in train.pixels])
    if keep.sum() < 2:
        raise InputError("Fewer than two training images are not also in the trace. Give distinct splits.")
    return train if keep.all() else Images(train.pixels[keep], train.labels[keep])
