from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import transformers
from PIL import Image

from harness_plugins.classifier import classifier_signals

NAMES = ["eggs/0.png", "eggs/1.jpg", "ham/2.png", "ham/3.png", "spam/4.JPG", "spam/5.png"]


@pytest.fixture(scope="module")
def model(save_model):
    return save_model("vit", image_size=16, patch_size=8)


@pytest.fixture
def folder(tmp_path):
    """Images of several sizes and modes, one of them marked as taken sideways."""
    rng, exif = np.random.default_rng(0), Image.Exif()
    exif[0x0112] = 6
    for at, (name, mode) in enumerate(zip(NAMES, ["RGBA", "RGB", "L", "P", "RGB", "RGB"], strict=True)):
        (tmp_path / "images" / name).parent.mkdir(parents=True, exist_ok=True)
        picture = Image.fromarray(rng.integers(256, size=(20, 10 + at, 3), dtype=np.uint8)).convert(mode)
        picture.save(tmp_path / "images" / name, **({"exif": exif} if at == 1 else {}))
    return tmp_path / "images"


def test_a_folder_a_table_a_data_set_and_a_live_request_agree_with_the_pipeline(
    folder, trace_of, model, tmp_path
):
    datasets = pytest.importorskip("datasets")
    files, labels = [str(folder / name) for name in NAMES], [name.split("/")[0] for name in NAMES]
    classify = transformers.pipeline("image-classification", model=model, device="cpu")
    expected = pd.DataFrame([row[0] for row in classify(files)])
    held = [{"bytes": Path(file).read_bytes(), "path": None} for file in files]
    dataset = datasets.Dataset.from_dict({"image": held, "label": labels}).cast_column(
        "image", datasets.Image()
    )
    dataset.save_to_disk(tmp_path / "set")
    pd.DataFrame({"image": [one["bytes"] for one in held], "label": labels}).to_parquet(
        tmp_path / "t.parquet"
    )
    table = pd.DataFrame({"file": [f"images/{name}" for name in NAMES], "label": labels})
    traces = [
        *map(trace_of, (folder, tmp_path / "set", tmp_path / "t.parquet")),
        trace_of(table, input="file"),
    ]
    for trace in traces:
        assert trace.frame["success"].tolist() == (expected["label"] == labels).tolist()
    live = classifier_signals(model, [files[0], held[1]["bytes"], *map(Image.open, files[2:])])
    for frame in (live, *(trace.frame for trace in traces)):
        assert frame["group"].tolist() == expected["label"].tolist()
        np.testing.assert_allclose(frame["confidence"], expected["score"], atol=1e-5)
    pixels = np.array(Image.open(files[5]))
    assert classifier_signals(model, pixels)["confidence"] == pytest.approx(expected["score"][5], abs=1e-5)

    pool = trace_of(tmp_path / "set", label="").frame
    assert [Path(file).read_bytes() for file in pool["image"]] == [one["bytes"] for one in held]


def test_an_image_changed_in_place_is_classified_again(folder, trace_of):
    before = trace_of(folder).frame["confidence"]
    Image.new("RGB", (9, 9), "red").save(folder / NAMES[2])
    assert np.isclose(trace_of(folder).frame["confidence"], before).tolist() == [
        True,
        True,
        False,
        True,
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("cell", "refusal"),
    [
        ("absent.png", ["bad_image", "Row 3", "does not exist"]),
        ("rows.csv", ["unreadable_image", "row 3"]),
        ("", ["no_image", "Row 3"]),
        ("http://127.0.0.1/a.png", ["image_address", "Download the images"]),
    ],
)
def test_a_bad_image_is_refused_by_its_row(folder, trace_of, cell, refusal, refused):
    with refused(*refusal):
        trace_of(pd.DataFrame({"image": [str(folder / NAMES[0]), cell], "label": "ham"}))
