import json

import numpy as np
import pandas as pd
import pytest

from harness.testing import check_domain
from harness_plugins.dermamnist import harness_domains
from harness_plugins.dermamnist._images import CLASSES, read_images, read_lesions

torch, transformers = pytest.importorskip("torch"), pytest.importorskip("transformers")

(DOMAIN,) = harness_domains()
SIZES = {"train": 48, "val": 20, "test": 20}
QUICK = {"model": "small_vit", "aux_model": None, "epochs": 1}


def make_arrays(side=28, sizes=SIZES):
    """An image's class is its brightest channel, except for each split's first five labels."""
    rng = np.random.default_rng(0)
    arrays = {}
    for split, count in sizes.items():
        labels = rng.integers(3, size=count)
        noise = rng.integers(100, size=(count, side, side, 3))
        arrays[f"{split}_images"] = (noise + 150 * np.eye(3)[labels][:, None, None]).astype(np.uint8)
        labels[:5] = (labels[:5] + 1) % 3
        arrays[f"{split}_labels"] = labels[:, None].astype(np.uint8)
    return arrays


@pytest.fixture
def trace_of(tmp_path):
    def trace_of(arrays, name="dermamnist.npz", **settings):
        np.savez(tmp_path / name, **arrays)
        return DOMAIN.make_trace(DOMAIN.config(path=str(tmp_path), **settings))

    return trace_of


@pytest.fixture(scope="module")
def pretrained(tmp_path_factory):
    configs = {
        "resnet": transformers.ResNetConfig(
            embedding_size=8, hidden_sizes=[8], depths=[1], layer_type="basic"
        ),
        "vit": transformers.ViTConfig(
            image_size=32, hidden_size=8, num_hidden_layers=1, num_attention_heads=2, intermediate_size=8
        ),
    }
    folders = {name: tmp_path_factory.mktemp(name) for name in configs}
    torch.manual_seed(0)
    for name, config in configs.items():
        transformers.AutoModelForImageClassification.from_config(config).save_pretrained(folders[name])
        scale = {"image_mean": [0.4, 0.5, 0.6], "image_std": [0.2] * 3, "size": 224}
        (folders[name] / "preprocessor_config.json").write_text(json.dumps(scale))
    return {name: str(folder) for name, folder in folders.items()}


def write_index(folder, arrays):
    rows = [
        (split, at, f"lesion{at // 2}", label)
        for split in SIZES
        for at, label in enumerate(arrays[f"{split}_labels"].ravel())
    ]
    pd.DataFrame(rows[::-1], columns=["split", "index", "lesion_id", "label"]).to_csv(folder / "index.csv")


def test_fine_tuning_learns_and_the_trace_conforms(pretrained, tmp_path):
    arrays = make_arrays()
    np.savez(tmp_path / "own.npz", **arrays)
    models = {"model": pretrained["resnet"], "aux_model": pretrained["vit"]}
    config = DOMAIN.config(
        str(tmp_path / "own.npz"), **models, epochs=12, learning_rate=0.03, train_batch_size=16
    )
    frame = check_domain(DOMAIN, config).frame
    brightest = np.concatenate([arrays["val_images"], arrays["test_images"]]).mean(axis=(1, 2)).argmax(axis=1)
    assert frame["group"].tolist() == [CLASSES[at] for at in brightest]
    assert frame["success"].tolist() == ([0] * 5 + [1] * 15) * 2
    assert frame["aux_agreement"].mean() > 0.9 and "cluster" not in frame


def test_the_default_model_is_a_resnet_18(trace_of):
    from harness_plugins.dermamnist._network import Network

    # torchvision's ResNet-18 has 11,689,512 parameters, of which its 1,000 classes take 513 each.
    assert sum(p.numel() for p in Network("resnet18", 28).parameters()) == 11_689_512 - 513 * (1000 - 7)
    trace = trace_of(make_arrays(sizes=dict.fromkeys(SIZES, 6)), epochs=1)
    assert "ResNet-18, trained from scratch" in trace.notes[0] and len(trace.signals) == 6


def test_a_checkpoints_own_pixel_scale_is_used(pretrained):
    from harness_plugins.dermamnist._network import Network
    from harness_plugins.inference import find_checkpoint

    network = Network(find_checkpoint(pretrained["resnet"]), 28)
    np.testing.assert_allclose(network.mean.ravel(), [0.4, 0.5, 0.6], rtol=1e-6)


def test_the_224_pixel_file_and_the_papers_split_can_be_chosen(trace_of, pretrained):
    arrays = make_arrays(224, dict.fromkeys(SIZES, 6))
    settings = {"model": pretrained["resnet"], "aux_model": pretrained["vit"], "epochs": 1, "augment": False}
    trace = trace_of(arrays, "dermamnist_224.npz", size=224, splits=["val"], precision="bf16", **settings)
    assert trace.frame["id"].tolist() == [f"val-{at}" for at in range(6)] and "224 px" in trace.notes[0]


def test_traced_labels_and_copies_of_traced_images_do_not_reach_the_model(trace_of, tmp_path, monkeypatch):
    arrays = make_arrays()
    before = trace_of(arrays, **QUICK).frame
    for part in ("images", "labels"):
        arrays[f"train_{part}"] = np.concatenate([arrays[f"train_{part}"], arrays[f"val_{part}"]])
    arrays["test_labels"][:] = 6
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    after = trace_of(arrays, **QUICK)
    assert after.frame.drop(columns="success").equals(before.drop(columns="success"))
    assert "20 images were kept out of training" in after.notes[1]


def test_shards_merge_into_the_rows_of_one_run(trace_of, tmp_path, monkeypatch):
    settings = QUICK | {"batch_size": 2, "learning_rate": 1e-6}
    whole = trace_of(make_arrays(), **settings).frame
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    first, last = (trace_of(make_arrays(), **settings, shard=shard, shards=2) for shard in (1, 0))
    assert first.provenance["partial"] and last.frame.equals(whole) and whole["disagreement"].any()


def test_lesions_become_clusters_across_splits_if_the_index_matches(trace_of, tmp_path, refused):
    arrays = make_arrays()
    with refused("needs_lesions", "index.csv"):
        trace_of(arrays, cluster=True, **QUICK)
    write_index(tmp_path, arrays)
    clusters = trace_of(arrays, cluster=True, **QUICK).frame["cluster"]
    assert clusters.tolist() == [str(at // 2) for at in range(20)] * 2
    with refused("metadata_differs", "val"):
        trace_of(arrays | {"val_labels": arrays["val_labels"][::-1]}, cluster=True, **QUICK)


def test_the_full_data_set_is_read_with_its_lesions(shared_data):
    file = shared_data / "dermamnist" / "dermamnist.npz"
    lesions = read_lesions(file, read_images(file, list(SIZES), 28))
    assert [len(one) for one in lesions.values()] == [7007, 1003, 2005]


@pytest.mark.parametrize(
    ("change", "refusal"),
    [
        ({"val_images": np.zeros((20, 28, 28, 3))}, ["images_shape", "uint8"]),
        ({"val_images": np.zeros((19, 28, 28, 3), np.uint8)}, ["images_shape", "with N labels"]),
        ({"val_labels": np.full(20, 7)}, ["bad_labels", "from 0 to 6"]),
        ({"val_labels": np.array([{}] * 20)}, ["damaged_images"]),
    ],
)
def test_unusable_arrays_are_refused_with_their_cause(trace_of, change, refusal, refused):
    with refused(*refusal):
        trace_of(make_arrays() | change, **QUICK)


def test_a_checkpoint_that_may_have_seen_the_images_is_refused(trace_of, tmp_path, refused):
    transformers.ResNetConfig(num_labels=7).save_pretrained(tmp_path / "skin")
    with refused("maybe_trained_on"):
        trace_of(make_arrays(), model=str(tmp_path / "skin"))
