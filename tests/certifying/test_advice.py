"""Each step that a refusal advises, taken on a population whose error is just above the target."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness

RUNS, DELTA = 40, 0.1
pytestmark = pytest.mark.filterwarnings("ignore::harness.HarnessWarning")


def unsafe(rng, rows=300):
    """Error 0.101. The hard rows are a tenth, and half of them are wrong."""
    hard = rng.random(rows) < 0.1
    success = 1.0 * (rng.random(rows) > np.where(hard, 0.5, 0.051 / 0.9))
    return pd.DataFrame({"group": "a", "success": success, "hard": hard, "id": rng.random(rows)})


def certify(rows, **options):
    return harness.certify(rows, signals=[], **options)


def hard_rows_blank(rng):
    rows = unsafe(rng)
    return rows.assign(success=rows["success"].where(~rows["hard"]))


def random_rows_blank(rng):
    rows = unsafe(rng, 600)
    return rows.assign(success=rows["success"].where(rng.random(600) < 0.5))


def copies(rng):
    return pd.concat([unsafe(rng, 100)] * 10)


def attempts(rng):
    """Easy questions were tried eight times each, and the file is sorted by outcome."""
    rows = unsafe(rng)
    more = [
        rows[~rows["hard"]].assign(success=lambda each: 1.0 * (rng.random(len(each)) > 0.051 / 0.9))
        for _ in range(7)
    ]
    return pd.concat([rows, *more]).sort_values("success")


def training_rows(rng):
    rows = pd.concat([unsafe(rng).assign(trained=False), unsafe(rng).assign(trained=True, success=1.0)])
    return rows.assign(role="plan")


STEPS = {
    "write ?": (
        hard_rows_blank,
        "missing_outcome",
        lambda t: certify(t.assign(success=t["success"].astype(object).fillna("?"))),
    ),
    "count blanks as failures": (
        hard_rows_blank,
        "missing_outcome",
        lambda t: certify(t, missing_outcome="failure"),
    ),
    "skip random blanks": (
        random_rows_blank,
        "missing_outcome",
        lambda t: certify(t, missing_outcome="skip"),
    ),
    "keep one copy": (copies, "repeated_id", lambda t: certify(t.drop_duplicates())),
    "call attempts a cluster": (
        attempts,
        "repeated_id",
        lambda t: certify(t.rename(columns={"id": "cluster"})),
    ),
    "free the rows that did not train": (
        training_rows,
        "no_evidence",
        lambda t: certify(t.assign(role=t["role"].where(t["trained"]))),
    ),
}


@pytest.mark.parametrize("step", STEPS)
def test_the_step_that_certify_advises_keeps_the_guarantee(refused, step):
    make, kind, take = STEPS[step]
    with refused(kind):
        certify(make(np.random.default_rng(0)))
    false = sum(take(make(rng)).coverage > 0 for rng in map(np.random.default_rng, range(RUNS)))
    assert false <= stats.binom.ppf(0.99, RUNS, DELTA)


def test_giving_only_the_new_rows_of_a_sheet_keeps_the_guarantee(refused):
    false = 0
    for rng in map(np.random.default_rng, range(RUNS)):
        sheet = unsafe(rng, 600)
        first = certify(sheet[:200])
        with refused("counted_before"):
            first.extend(sheet)
        false += first.extend(sheet[200:]).coverage > 0
    assert false <= stats.binom.ppf(0.99, RUNS, DELTA)


def test_adding_the_labels_of_one_unit_keeps_the_guarantee():
    false = 0
    for rng in map(np.random.default_rng, range(RUNS)):
        first = certify(pd.concat([unsafe(rng, 60), unsafe(rng, 300).assign(group="b", success=1.0)]))
        false += first.extend(unsafe(rng, 600)).units[0].certified
    assert false <= stats.binom.ppf(0.99, RUNS, DELTA / 2)


def test_abstaining_on_a_missing_signal_keeps_the_guarantee(refused):
    """Right rows often lack the signal, so that what can be served is less safe than the whole."""
    false = 0
    for rng in map(np.random.default_rng, range(RUNS // 2)):
        rows = pd.concat([unsafe(rng).assign(confidence=0.9), unsafe(rng).assign(success=1.0)])
        with refused("missing_signal"):
            harness.certify(rows)
        false += harness.certify(rows, missing_signal="abstain").coverage > 0
    assert false <= stats.binom.ppf(0.99, RUNS // 2, DELTA)


def test_a_certificate_says_that_an_edit_draws_a_new_split_and_only_where_it_does(make_frame, kinds, cli):
    rows = make_frame(500)
    assert "one_try" not in kinds(certify(rows).notes)
    rows.to_csv("t.csv", index=False)
    (note,) = (note for note in harness.certify(rows).notes if note.kind == "one_try")
    assert note in " ".join(cli("domain=table", "domain.path=t.csv").out.split())
