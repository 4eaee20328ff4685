"""Each walk is at its own level and no other, and the verifier notices the smallest cheat."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness.certificate._certifier import last_true, proved_by_samples, proved_by_stream
from harness.certificate._evidence import BothDraws, Extended, sample
from harness.certificate._format import digest, from_document, to_document
from harness.certificate._recheck import campaign_ratio, fixed_ratio, later_ratio
from harness.certificate._record import Record
from harness.certificate._verify import problems
from harness.plan._plan import Plan, PlannedUnit
from harness.score._model import constant_score
from harness.stats._counts import Counts

UNITS, STEPS, ALPHA = 200, 4, 0.2
LEVEL, RECALL_LEVEL, SECOND_LEVEL, RESERVE = 0.05, 0.01, 0.004, 0.3
UNIT = PlannedUnit("a", (), None, False, 2, LEVEL, None, RECALL_LEVEL, 0, SECOND_LEVEL, 60)
PLAN = Plan(constant_score({}), (0.9, 0.6, 0.3, 0.0), (UNIT,) * UNITS, 0.7, RESERVE)
BY_GRID = harness.Planner(start="walk")


def slow_walk(start, passed):
    last = -1
    for at in range(start, STEPS):
        if not passed(at):
            break
        last = at
    return last


def ever(tests, alpha, level, reserve):
    (errors, first), *later = tests
    ratios = [later_ratio(wrong, rows, first, alpha, level, reserve) for wrong, rows in later]
    return min(fixed_ratio(errors, first, alpha, level), *ratios) <= 1


@pytest.fixture(scope="module")
def looks():
    rng = np.random.default_rng(0)
    added = rng.integers(1, 50, (3, UNITS, STEPS)) * [3, 1, 1, 2]
    errors = rng.binomial(added, rng.uniform(0.08, 0.24, (UNITS, STEPS)))
    served, errors = (table.cumsum(axis=0).cumsum(axis=2) for table in (added, errors))
    return [Counts(*pair, (pair[0] - pair[1])[:, -1]) for pair in zip(served, errors, strict=True)]


def test_the_walks_over_added_rows_equal_their_slow_twin(looks):
    def end(unit, start, level, reserve):
        return slow_walk(
            start,
            lambda at: ever([(x.errors[unit, at], x.served[unit, at]) for x in looks], ALPHA, level, reserve),
        )

    expected = [max(end(u, 2, LEVEL, RESERVE * LEVEL), end(u, 0, 0, SECOND_LEVEL)) for u in range(UNITS)]
    ends = last_true(proved_by_samples(PLAN, looks, 1 - ALPHA))
    assert ends.tolist() == expected and {-1, 0, 2, 3} <= set(expected)


def record_of(evidence, plan=PLAN):
    return Record(1 - ALPHA, 0.1, plan, evidence, {}, "row", "", True, (), {})


def test_recall_is_tested_where_the_walk_ended_at_its_own_level(looks):
    def shown(unit, at):
        missed = [(x.right[unit] - x.served[unit, at] + x.errors[unit, at], x.right[unit]) for x in looks]
        return ever(missed, 0.3, RECALL_LEVEL, RESERVE * RECALL_LEVEL)

    record = record_of(Extended(looks[-1], tuple(looks[:-1])))
    expected = [at if shown(unit, at) else -1 for unit, at in enumerate(record.precise.tolist())]
    assert record.ends.tolist() == expected != record.precise.tolist() and 2 in expected


def test_with_two_draws_a_threshold_must_be_reached_in_both(looks):
    others = [Counts(x.served[::-1], x.errors[::-1], x.right[::-1]) for x in looks]

    def reached(draw, unit):
        def walk(start, level, reserve):
            def passed(at):
                return ever([(x.errors[unit, at], x.served[unit, at]) for x in draw], ALPHA, level, reserve)

            return set(range(start, slow_walk(start, passed) + 1))

        return walk(2, LEVEL, RESERVE * LEVEL) | walk(0, 0, SECOND_LEVEL)

    first, second = (Extended(draw[-1], tuple(draw[:-1])) for draw in (looks, others))
    both = record_of(BothDraws(first.counts, first, second))
    expected = [max(reached(looks, u) & reached(others, u), default=-1) for u in range(UNITS)]
    assert both.precise.tolist() == expected != record_of(first).precise.tolist()
    recalled = first.recalled(PLAN) & second.recalled(PLAN)
    assert both.ends.tolist() == [at if recalled[u, at] else -1 for u, at in enumerate(expected)]


def test_two_draws_are_stored_extended_and_verified(samples):
    record = harness.certify(samples[0], units=1, recall=0.3)._record
    counts = record.counts
    worse = Counts(counts.served, counts.errors + np.arange(counts.errors.size) // 8, counts.right)
    worse = Counts(worse.served + worse.errors - counts.errors, worse.errors, counts.right)
    both = replace(record, evidence=sample(counts, worse), census=None)
    assert 0 <= both.ends[0] < record.ends[0]
    grown = replace(both.plus(counts).plus(counts, worse), rows={**both.rows, "certify": 10_000})
    for each in (both, grown):
        document = json.loads(json.dumps(to_document(each)))
        assert not found(document) and to_document(from_document(document)) == document
    cheat = to_document(record)
    cheat["units"][0]["other_draw"] = to_document(both)["units"][0]["other_draw"]
    assert "had to stop" in found(cheat)


def test_a_campaigns_walks_equal_their_slow_twin():
    rng = np.random.default_rng(0)
    step = rng.choice(STEPS, (UNITS, 250), p=[0.55, 0.15, 0.15, 0.15])
    wrong = rng.random(step.shape) < np.take_along_axis(rng.uniform(0.04, 0.24, (UNITS, STEPS)), step, 1)
    gaps = np.sort(rng.integers(30, 250, (UNITS, STEPS)))[:, ::-1]
    read = [
        [w[: g[at]][s[: g[at]] <= at] for at in range(STEPS)]
        for s, w, g in zip(step, wrong, gaps, strict=True)
    ]
    counts = Counts(*(np.array([[f(rows) for rows in unit] for unit in read]) for f in (len, sum)))

    def end(unit, start, level):
        return slow_walk(start, lambda at: campaign_ratio(unit[at], ALPHA, level, 60, 256) <= 1)

    expected = [max(end(unit, 2, LEVEL), end(unit, 0, SECOND_LEVEL)) for unit in read]
    assert last_true(proved_by_stream(PLAN, 2 * step + wrong, counts, 1 - ALPHA)).tolist() == expected
    assert len(set(expected)) == STEPS + 1


def test_with_clusters_a_mix_thins_the_drawn_rows_and_no_others():
    cluster = np.repeat(np.arange(2000), [1, 10] * 1000)
    frame = pd.DataFrame(
        {"group": "a", "cluster": cluster, "success": cluster % 2, "k": cluster // 2 % 10 > 0}
    )
    gate = harness.certify(frame, signals=[], mix={"column": "k", "ratios": {False: 5, True: 1}})
    counts = gate._record.counts
    assert stats.binomtest(counts.errors.item(), counts.served.item()).pvalue > 1e-3


@pytest.fixture(scope="module")
def samples(make_frame):
    return [make_frame(rows, seed=rows).drop(columns="id") for rows in (1500, 400)]


@pytest.fixture
def document(samples):
    return json.loads(
        json.dumps(
            to_document(harness.certify(samples[0], units=1, planner=BY_GRID).extend(samples[1])._record)
        )
    )


def found(document):
    return " ".join(problems(document | {"digest": digest(document)}))


def test_the_verifier_counts_the_reserve_towards_delta(document):
    assert not found(document) and "more than delta" in found(document | {"delta": 0.0999})


def test_the_verifier_refuses_one_threshold_more_than_was_shown(document):
    (unit,) = document["units"]
    at = document["grid"].index(unit["threshold"]) + 1
    unit |= {"threshold": document["grid"][at]} | {
        name: unit["counts"][name][at] for name in ("served", "errors")
    }
    assert "had to stop" in found(document)


def test_the_verifier_refuses_a_later_look_with_fewer_errors(document):
    (unit,) = document["units"]
    unit["earlier"].append(unit["counts"] | {"errors": [0] * len(document["grid"])})
    assert "nested thresholds" in found(document)


def test_a_recount_notices_an_error_taken_from_the_added_rows(document, samples, tmp_path):
    counts, first = document["units"][0]["counts"], document["units"][0]["earlier"][0]
    added = np.diff(np.subtract(counts["errors"], first["errors"]), prepend=0)
    last = np.flatnonzero(added)[-1]
    counts["errors"][last:] = [errors - 1 for errors in counts["errors"][last:]]
    (tmp_path / "c.json").write_text(json.dumps(document | {"digest": digest(document)}))
    assert harness.verify(tmp_path / "c.json")
    assert "other counts" in " ".join(harness.verify(tmp_path / "c.json", samples).problems)
