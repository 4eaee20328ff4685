import shutil

import numpy as np
import pandas as pd
import pytest

from harness.testing import check_domain
from harness_plugins.movielens import _neighbours, harness_domains
from harness_plugins.movielens._ratings import read_ratings

pytest.importorskip("torch")

(DOMAIN,) = harness_domains()
FILMS = range(101, 131)


@pytest.fixture
def ratings():
    """Odd users like odd films and even users even ones, nine times in ten. Only odd films are comedies."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        [(user, film) for user in range(1, 31) for film in FILMS], columns=["userId", "movieId"]
    )
    liked = (frame.sum(axis=1) % 2 == 0) == (rng.random(len(frame)) < 0.9)
    return frame.assign(rating=np.where(liked, 4, 3), timestamp=0)


@pytest.fixture
def write(tmp_path):
    def write(ratings, layout="csv"):
        folder = tmp_path / layout
        folder.mkdir(exist_ok=True)
        films = [
            (film, f'"Café, the {film}', "Comedy|War" if film % 2 else "Drama|Western") for film in FILMS
        ]

        def lines(name, separator, rows):
            text = "".join(separator.join(map(str, row)) + "\n" for row in rows)
            (folder / name).write_text(text, encoding="latin-1")

        if layout == "csv":
            ratings.to_csv(folder / "ratings.csv", index=False)
            pd.DataFrame(films, columns=["movieId", "title", "genres"]).to_csv(
                folder / "movies.csv", index=False
            )
        elif layout == "1m":
            lines("ratings.dat", "::", ratings.to_numpy())
            lines("movies.dat", "::", films)
        else:
            lines("u.data", "\t", ratings.to_numpy())
            flags = {1: "0000010000000000010", 0: "0000000010000000001"}
            lines("u.item", "|", [(film, title, "", "", "", *flags[film % 2]) for film, title, _ in films])
        return str(folder)

    return write


def trace_of(path, **settings):
    return DOMAIN.make_trace(DOMAIN.config(path=path, **settings))


def held_out(ratings):
    return ratings.sample(frac=1, random_state=np.random.default_rng(0))[720:]


def test_candidates_are_the_held_out_pairs_predicted_liked(ratings, write):
    trace = check_domain(DOMAIN, DOMAIN.config(path=write(ratings), cluster=True))
    frame, held = trace.frame, held_out(ratings)
    source = held.iloc[frame["id"].astype(int)]
    assert source.index.equals(held.index[(held["userId"] + held["movieId"]) % 2 == 0])
    assert frame["success"].tolist() == (source["rating"] == 4).tolist()
    assert frame["group"].tolist() == np.where(source["movieId"] % 2, "Comedy", "Drama").tolist()
    assert frame["cluster"].factorize()[0].tolist() == source["userId"].factorize()[0].tolist()
    assert frame["confidence"].min() >= 0.5 and frame["aux_agreement"].mean() > 0.9


def test_held_out_ratings_change_success_and_nothing_else(ratings, write, tmp_path, monkeypatch):
    before = trace_of(write(ratings)).frame
    ratings.loc[held_out(ratings).index, "rating"] = 1
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    after = trace_of(write(ratings)).frame
    assert before["success"].any() and not after["success"].any() and "cluster" not in after
    assert after.drop(columns="success").equals(before.drop(columns="success"))


@pytest.mark.parametrize("layout", ["csv", "1m", "100k"])
def test_every_layout_gives_the_same_trace_from_a_folder_or_a_zip_file(ratings, write, layout, tmp_path):
    expected = trace_of(write(ratings)).frame
    assert trace_of(write(ratings, layout)).frame.equals(expected)
    archive = shutil.make_archive(str(tmp_path / "release"), "zip", tmp_path, layout)
    assert trace_of(archive).frame.equals(expected)


def test_shards_merge_into_the_rows_of_one_run(ratings, write, tmp_path, monkeypatch):
    settings = {"batch_size": 8, "max_rows": 30, "dimensions": 2}
    whole = trace_of(write(ratings), **settings).frame
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path / "another"))
    first, last = (trace_of(write(ratings), **settings, shard=shard, shards=2) for shard in (1, 0))
    assert first.provenance["partial"] and last.frame.equals(whole)
    assert len(whole) == 30 and whole["disagreement"].any()


def test_item_neighbours_match_a_dense_computation(monkeypatch):
    monkeypatch.setattr(_neighbours, "NEIGHBOURS", 3)
    votes = np.random.default_rng(1).choice([-1, 0, 1], size=(200, 12), p=[0.2, 0.3, 0.5])
    votes[0], votes[:, 0] = 0, 0
    user, film = np.nonzero(votes)
    train = pd.DataFrame({"user": user, "film": film, "liked": votes[user, film] > 0})
    unit = votes / np.maximum(np.linalg.norm(votes, axis=0), 1)
    users, films = np.nonzero(votes[:20] == 0)
    expected = []
    for u, f in zip(users, films, strict=True):
        rated = [(max(unit[:, f] @ unit[:, g], 0), votes[u, g] > 0) for g in np.flatnonzero(votes[u])]
        near = sorted(rated, key=lambda pair: -round(pair[0], 12))[:3]
        prior = ((votes[:, f] > 0).sum() + 5 * train["liked"].mean()) / (np.count_nonzero(votes[:, f]) + 5)
        expected.append((sum(w * liked for w, liked in near) + 0.5 * prior) / (sum(w for w, _ in near) + 0.5))
    np.testing.assert_allclose(_neighbours.ItemNeighbours(train, 200, 12).liking(users, films), expected)


def test_the_published_csv_release_is_read_whole(shared_data):
    found = read_ratings(str(shared_data / "movielens"), "ml-1m")
    assert (len(found.pairs), found.users, len(found.genres)) == (100_836, 610, 9742)


@pytest.mark.parametrize(
    ("damage", "refusal"),
    [
        (lambda f: pd.concat([f, f[:1]]), ["repeated_rating", "row 901"]),
        (lambda f: f.assign(movieId=f["movieId"] + 1), ["unknown_film", "row 30", "'131'"]),
        (lambda f: f.assign(rating=2 * f["rating"]), ["out_of_range", "number from 0.5 to 5"]),
        (lambda f: f.drop(columns="userId"), ["no_column", "userId"]),
        (lambda f: f.assign(rating=1), ["nothing_predicted"]),
        (lambda f: f[:2], ["no_rows"]),
    ],
)
def test_unusable_ratings_are_refused_with_their_cause(ratings, write, damage, refusal, refused):
    with refused(*refusal):
        trace_of(write(damage(ratings)))


def test_a_folder_with_two_releases_is_refused(ratings, write, tmp_path, refused):
    write(ratings), write(ratings, "1m")
    with refused("which_ratings", "holds 2 sets"):
        trace_of(str(tmp_path))
