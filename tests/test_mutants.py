import runpy
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def test_every_mutant_still_has_its_line_and_its_tests():
    mutants = list(runpy.run_path(ROOT / "scripts" / "mutate")["mutants"]())
    stale = [
        name
        for name, file, old, _, tests, _ in mutants
        if not (ROOT / file).is_file()
        or (ROOT / file).read_text().count(old) != 1
        or not (ROOT / "tests" / tests).is_file()
    ]
    assert mutants and stale == []
