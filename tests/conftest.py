import os
import re
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

os.environ.update(HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", OMP_NUM_THREADS="1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the data sets in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("HARNESS_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def make_frame():
    """Calibrated confidences, with some groups harder than others."""

    def make(rows=3000, groups=6, seed=0):
        rng = np.random.default_rng(seed)
        group = rng.integers(groups, size=rows)
        confidence = rng.beta(7 - 3 * group / groups, 0.8)
        return pd.DataFrame(
            {
                "id": [f"r{index}" for index in range(rows)],
                "group": [f"g{code}" for code in group],
                "success": (rng.random(rows) < confidence).astype(int),
                "confidence": confidence,
            }
        )

    return make


@pytest.fixture(scope="session")
def refused():
    """`with refused("kind", "Row 3", "domain.path"):` expects an InputError of that kind that gives those facts.

    The facts must come in that order, and "Row 3" is not found in "Row 30". The other words are free to change.
    """
    from harness import InputError

    def expect(kind, *facts):
        return pytest.raises(InputError, match=_giving(facts), check=lambda error: error._kind == kind)

    return expect


@pytest.fixture(scope="session")
def warned():
    """`with warned("kind", *facts):` is as `refused`, for a warning."""
    from harness import HarnessWarning

    @contextmanager
    def expect(kind, *facts):
        with pytest.warns(HarnessWarning) as caught:
            yield
        notes = [each.message.args[0] for each in caught if each.category is HarnessWarning]
        assert any(note.kind == kind and re.search(_giving(facts), note) for note in notes), notes

    return expect


def _giving(facts):
    return "(?s)" + ".*".join(re.escape(fact) + r"(?!\d)" * fact[-1].isdigit() for fact in facts)


@pytest.fixture(scope="session")
def kinds():
    """The kinds of some notes, or of the warnings that `pytest.warns` caught."""

    def of(notes):
        found = (note.message.args[0] if hasattr(note, "message") else note for note in notes)
        return [note.kind for note in found if hasattr(note, "kind")]

    return of


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    from harness.tasks._main import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "")

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
