import numpy as np
import pandas as pd
import pytest

from harness.testing import check_domain
from harness_plugins.civil_comments import harness_domains
from harness_plugins.civil_comments._comments import SUBTYPES, draw_pool, read_comments

pytest.importorskip("sklearn")

(DOMAIN,) = harness_domains()


@pytest.fixture
def comments():
    """A comment that names a subtype is usually toxic, at exactly 0.5; the others usually are not."""
    rng = np.random.default_rng(0)
    word = rng.choice(["insult", "threat", "weather", "taxes"], 400)
    rude = np.isin(word, SUBTYPES)
    frame = pd.DataFrame({"text": [f"comment {at} on {one}" for at, one in enumerate(word)]})
    frame["toxicity"] = np.where(rng.random(400) < np.where(rude, 0.85, 0.05), 0.5, 0.49)
    return frame.assign(**{name: 0.8 * (word == name) for name in SUBTYPES})


@pytest.fixture
def trace_of(tmp_path):
    def trace_of(comments, **settings):
        comments.to_csv(tmp_path / "comments.csv", index=False)
        return DOMAIN.make_trace(DOMAIN.config(path=str(tmp_path / "comments.csv"), **settings))

    return trace_of


def test_candidates_are_the_held_out_comments_predicted_toxic(comments, tmp_path):
    comments.to_csv(tmp_path / "comments.csv", index=False)
    trace = check_domain(DOMAIN, DOMAIN.config(path=str(tmp_path)))
    source = comments.iloc[trace.frame["id"].astype(int)]
    assert 60 < len(source) < 100 and list(trace.groups) == ["insult", "threat"]
    assert trace.frame["group"].tolist() == source["text"].str.split().str[-1].tolist()
    assert trace.frame["success"].tolist() == (source["toxicity"] == 0.5).tolist()
    assert trace.frame["confidence"].min() > 0.5


def test_the_labels_of_traced_comments_change_neither_group_nor_signals(comments, trace_of):
    before = trace_of(comments).frame
    comments.loc[before["id"].astype(int), ["toxicity", "obscene"]] = 1.0
    after = trace_of(comments).frame
    assert after["success"].all() and not before["success"].all()
    assert after.drop(columns="success").equals(before.drop(columns="success"))


def test_the_pool_keeps_every_toxic_comment_once_and_samples_the_others(comments, tmp_path):
    pd.concat([comments, comments.assign(text=comments["text"].str.upper())]).to_csv(tmp_path / "twice.csv")
    pool, note = draw_pool(read_comments(str(tmp_path)), size=300, seed=0)
    assert len(pool) == 300 and pool.index.max() < 400 and "400 repeats" in note
    assert pool["toxic"].sum() == (comments["toxicity"] == 0.5).sum()


def test_shards_merge_into_the_rows_of_one_run(comments, trace_of, tmp_path, monkeypatch):
    monkeypatch.setattr("harness_plugins.civil_comments._trace._CHUNK", 32)
    whole = trace_of(comments, max_rows=50)
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    first, last = (trace_of(comments, max_rows=50, shard=shard, shards=2) for shard in (1, 0))
    assert first.provenance["partial"] and last.frame.equals(whole.frame) and len(whole.frame) == 50


def test_from_the_hub_only_the_training_split_is_pooled_as_in_the_paper(comments, trace_of, monkeypatch):
    datasets = pytest.importorskip("datasets")
    splits = {"train": comments, "test": comments.assign(text=comments["text"] + " again")}
    loaded = {name: datasets.Dataset.from_dict(part.to_dict("list")) for name, part in splits.items()}
    monkeypatch.setattr(datasets, "load_dataset", lambda path, subset: loaded)
    monkeypatch.setattr("harness_plugins.inference._hub.why_offline", lambda url: None)
    assert DOMAIN.make_trace(DOMAIN.config(model="tfidf")).frame.equals(trace_of(comments).frame)


@pytest.mark.parametrize(
    ("damage", "refusal"),
    [
        (lambda f: f.drop(columns="threat"), ["no_column", "threat"]),
        (
            lambda f: f.assign(toxicity=f["toxicity"].where(f.index != 6)),
            ["out_of_range", "row 7 has toxicity ''"],
        ),
        (lambda f: f.assign(toxicity=100 * f["toxicity"]), ["out_of_range", "number from 0 to 1"]),
        (lambda f: f.assign(toxicity=0.0), ["one_class", "Give both kinds"]),
        (lambda f: f.assign(insult=0.0, threat=0.0), ["no_subtypes"]),
    ],
)
def test_unusable_data_is_refused_with_its_cause(comments, trace_of, damage, refusal, refused):
    with refused(*refusal):
        trace_of(damage(comments))
