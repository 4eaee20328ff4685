"""Change each field of a certificate in turn, put its digest right, and verify it with its data."""

import copy
import json

import pytest

import harness
from harness.certificate._format import digest
from harness.certificate._record import FORMAT

# What neither the data nor the settings determine. docs/formats.md lists the same.
FREE = ("notes", "note_facts", "source.version", "source.provenance", "source.config.model")
FREE += ("source.config.declared_groups",)
# Without clusters, how their rows were picked changes nothing.
FREE += ("source.config.picked", "source.extensions.picked")


def leaves(value, path=()):
    """Every field; of a list or of a mapping by group, the first entry and the last."""
    if isinstance(value, dict) and value:
        keys = [*value][:1] if path[-1:] == ("offsets",) else value
    elif isinstance(value, list) and value:
        keys = {0, len(value) - 1}
    else:
        yield path
        return
    for key in keys:
        yield from leaves(value[key], (*path, key))


def other(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value + 1 if isinstance(value, int) else 0.8 * value or 0.01
    if isinstance(value, str):
        swaps = {"row": "cluster", "cluster": "row", "abstain": "serve", "logit": "identity"}
        return swaps.get(value, value[::-1] if len(value) > 60 else f"{value}x")
    return 0.5 if value is None else None


def changed(document, path):
    document = place = copy.deepcopy(document)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = other(place[path[-1]])
    return document


def check(document, data, file):
    document["digest"] = digest(document) if document["format"] == FORMAT else ""
    file.write_text(json.dumps(document))
    try:
        return harness.verify(file, data)
    except harness.InputError:
        return None


def stored(certificate, folder):
    certificate.save(folder / "c.json")
    return json.loads((folder / "c.json").read_text())


@pytest.fixture(params=["sample", "extended", "campaign"])
def made(request, make_frame):
    frame = make_frame(600, 2)
    if request.param == "sample":
        return harness.certify(frame, tau=0.8, units=2), frame
    if request.param == "extended":
        first = harness.certify(frame[:400], tau=0.8, units=1, recall=0.3)
        return first.extend(frame[400:]), frame
    campaign = harness.Campaign(frame.drop(columns="success"), tau=0.8, units=1, budget=200)
    return campaign.run(lambda rows: frame["success"][rows.index], name="a script", rounds=3), campaign


def test_every_field_that_the_data_or_the_settings_determine_is_checked(made, tmp_path):
    certificate, data = made
    document, file, unnoticed = stored(certificate, tmp_path), tmp_path / "changed.json", set()
    found = check(document, data, file)
    assert found and found.recounted and not found.notes and certificate.coverage
    for path in leaves(document):
        name = ".".join(key for key in path if isinstance(key, str))
        if name != "digest" and not name.startswith(FREE):
            found = check(changed(document, path), data, file)
            if found and not found.notes:
                unnoticed.add(name)
    assert sorted(unnoticed) == ["marks"] * ("extensions" in document["source"])


@pytest.mark.parametrize("path", [("guaranteed",), ("units", 0, "takes_unlisted"), ("census", "rows", 0)])
def test_the_settings_alone_show_some_changes(make_frame, tmp_path, path):
    document = stored(harness.certify(make_frame(600, 2), units=1), tmp_path)
    assert check(changed(document, path), None, tmp_path / "changed.json").verified is False


def test_a_void_certificate_does_not_verify_in_green(make_frame, kinds):
    frame = make_frame(600, 2)
    with pytest.warns(harness.HarnessWarning) as caught:
        certificate = harness.certify(frame.assign(margin=frame["success"]))
    found = harness.verify(certificate)
    assert found and kinds(found.notes) == kinds(caught) and "#d92d20" in found._repr_html_()
