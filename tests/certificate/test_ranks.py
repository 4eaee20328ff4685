"""The walk by rank keeps its level where the error is not monotone, with ties and with added rows."""

import json
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pytest
from scipy import stats

import harness
from harness.certificate._certificate import record_of
from harness.certificate._certifier import first_ranks, walk_ranks
from harness.certificate._evidence import Ranked, sample
from harness.certificate._format import digest, from_document, to_document
from harness.certificate._ranks import in_rank_order
from harness.certificate._recheck import first_rank, fixed_ratio, later_ratio
from harness.certificate._verify import problems
from harness.certifying import _pipeline
from harness.plan._plan import Plan, PlannedUnit
from harness.plan._spec import Planner, Target
from harness.score._model import constant_score
from harness.stats._counts import Counts
from harness.trace._rows import PLAN
from harness.trace._validate import as_trace, validate


def plan_of(units, steps, level, share, reserve=0.0):
    unit = PlannedUnit("a", (), None, False, 0, level, first_share=share)
    return Plan(constant_score({}), tuple(np.linspace(0.9, 0, steps)), (unit,) * units, reserve=reserve)


def slow_walk(ranks, first, alpha, level, reserve):
    def passes(top):
        looks = [top[top // 2 <= look] % 2 for look in range(ranks.max() // 2 + 1)]
        later = [later_ratio(x.sum(), x.size, looks[0].size, alpha, level, reserve) for x in looks[1:]]
        return min([fixed_ratio(looks[0].sum(), looks[0].size, alpha, level), *later]) <= 1

    own = [*np.flatnonzero(ranks < 2), ranks.size]
    least = own[first - 1] + 1
    most = next((k - 1 for k in range(least, ranks.size + 1) if not passes(ranks[:k])), ranks.size)
    return (least, most) if most >= own[first] else (0, -1)


@pytest.mark.parametrize("samples", [1, 2, 3])
def test_the_walk_equals_one_that_tests_every_rank(samples):
    rng, ends = np.random.default_rng(samples), set()
    for _ in range(150):
        ranks = 2 * rng.permutation(np.arange(90) % samples) + (rng.random(90) < rng.uniform(0.1, 0.4))
        test = int(rng.integers(6, 20)), 0.4, 0.1, 0.1
        ends.add(found := walk_ranks(ranks, *test))
        assert found == slow_walk(ranks, *test)
    assert (0, -1) in ends and len(ends) > 20


def test_a_right_row_of_the_first_sample_can_fail_a_rank_that_added_rows_had_passed():
    ranks = np.array([*map(int, "022122022222100022103003")])
    assert walk_ranks(ranks, 5, 0.4, 0.2, 0.01) == slow_walk(ranks, 5, 0.4, 0.2, 0.01) == (14, 21)
    assert ranks[21] == 0


def test_the_first_rank_is_the_verifiers_and_reads_only_the_number_of_rows():
    for rows, share in product([0, 21, 22, 60, 97, 400], [0.03, 0.4, 1.0]):
        for top in 0, rows:
            counts = Counts(np.array([[top, rows]]), np.array([[0, rows - top]]))
            assert first_ranks(plan_of(1, 2, 0.1, share), counts, 0.9) == [first_rank(rows, share, 0.1, 0.1)]


def worst_chance(orders, first, alpha, level, reserve):
    """The exact chance of proving an unsafe threshold, in the worst of many populations of four tied scores.

    `orders` has the equally likely ways in which the samples can interleave.
    """
    rows = len(orders[0])
    wrong = np.array(list(product([0, 1], repeat=rows)))
    shown = np.array([[walk_ranks(2 * x + w, first, alpha, level, reserve) for w in wrong] for x in orders])
    bands = np.array(list(combinations_with_replacement(range(4), rows)))
    sizes = (bands[:, :, None] == np.arange(4)).sum(axis=1)
    served = sizes.cumsum(axis=1)[:, None, None]
    proved = (shown[..., :1] <= served) & (served <= shown[..., 1:])
    false = {x: (proved & x).any(axis=-1).mean(axis=1) for x in product([False, True], repeat=4)}
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(300):
        mass = rng.dirichlet(np.ones(4))
        # The error of what is served is just unsafe at some thresholds, and far to either side at the others.
        excess = np.where(rng.random(4) < 0.6, 1e-9, rng.uniform(-0.3, 0.1, 4) * mass.cumsum())
        error = (alpha + np.diff(excess, prepend=0) / mass).clip(1e-12, 1 - 1e-12)
        unsafe = tuple((mass * (error - alpha)).cumsum() > 0)
        chance = np.exp(np.log(error[bands]) @ wrong.T + np.log1p(-error[bands]) @ (1 - wrong).T)
        worst = max(worst, stats.multinomial.pmf(sizes, rows, mass) @ (chance * false[unsafe]).sum(axis=1))
    return worst


@pytest.mark.parametrize("first", [3, 5, 8])
def test_by_enumeration_no_population_is_falsely_certified_above_the_level(first):
    level = stats.binom.cdf(first // 3 - 1, first, 0.5) + 1e-9
    assert level / 2 < worst_chance([np.zeros(8, dtype=int)], first, 0.5, level, 0.0) <= level


def test_by_enumeration_added_rows_spend_no_more_than_the_reserve():
    orders = [np.isin(range(7), added).astype(int) for added in combinations(range(7), 3)]
    assert 0.1 < worst_chance(orders, 2, 0.6, 0.161, 0.1) <= 0.261


# Equal bands of tied scores. The target allows an error of 0.2, and every unsafe threshold is only just unsafe.
POPULATIONS = {
    "flat": [0.2] * 12,
    "safe between unsafe thresholds": [0.0, 0.4] * 6,
    "the best scores are the worst rows": [0.6, 0.0, 0.0] * 4,
    "one dip where the walk begins": [0.2, 0.2, 0.0, 0.0, 0.6, 0.2, 0.0, 0.4, 0.2, 0.2, 0.0, 0.4],
    "three levels": [0.05, 0.35, 0.2],
}


def simulated(errors, units, sizes):
    """How many units have proved an unsafe threshold after each sample, at level 0.1 with a reserve of 0.02."""
    rng, errors = np.random.default_rng(units), np.array(errors) + 1e-9
    plan, evidence, proved = plan_of(units, errors.size, 0.1, 0.3, 0.2), None, []
    for rows in sizes:
        served = rng.multinomial(rows, np.full(errors.size, 1 / errors.size), units)
        counts = Counts(served.cumsum(axis=1), rng.binomial(served, errors).cumsum(axis=1))
        evidence = evidence.plus(counts) if evidence else sample(counts, plan=plan)
        proved.append(evidence.proved(plan, 0.8))
    assert (np.diff(np.array(proved, dtype=int), axis=0) >= 0).all()
    return (np.array(proved) & ((errors - 0.2).cumsum() > 0)).any(axis=2).sum(axis=1)


@pytest.mark.parametrize("errors", POPULATIONS.values(), ids=POPULATIONS)
def test_by_simulation_a_walk_keeps_its_level(errors):
    assert 0 < simulated(errors, 2000, [100])[0] <= stats.binom.ppf(0.999, 2000, 0.1)


def test_by_simulation_two_extensions_keep_the_level_and_lose_no_threshold():
    false = simulated(POPULATIONS["safe between unsafe thresholds"], 400, [60, 30, 90])
    assert 0 < false[-1] <= stats.binom.ppf(0.999, 400, 0.12)


def test_tied_rows_come_in_a_random_order_that_added_rows_leave_alone():
    tied = Counts(np.full((2000, 1), 4), np.full((2000, 1), 1))
    before = in_rank_order(tied)
    after = np.array(in_rank_order(tied, [tied], before))
    assert np.array_equal(after[after < 2].reshape(-1, 4), before)
    for places in np.sum(before, axis=0), (after == 1).sum(axis=0), (after == 3).sum(axis=0):
        assert stats.chisquare(places).pvalue > 1e-3


@pytest.fixture(scope="module")
def samples(make_frame):
    return [make_frame(rows, seed=rows).drop(columns="id") for rows in (600, 200, 300)]


def found(document):
    return " ".join(problems(document | {"digest": digest(document)}))


def test_a_certificate_by_rank_is_stored_extended_and_recounted(samples):
    certificate = harness.certify(samples[0], tau=0.85, units=2)
    for count in 1, 2, 3:
        record = record_of(certificate)
        document = json.loads(json.dumps(to_document(record)))
        assert isinstance(record.evidence, Ranked) and certificate.coverage > 0
        assert to_document(from_document(document)) == document
        assert harness.verify(certificate, samples[:count])
        certificate = certificate.extend(samples[count]) if count < 3 else certificate


def test_the_verifier_refuses_other_ranks_and_a_threshold_beyond_the_walk(samples):
    document = to_document(record_of(harness.certify(samples[0], units=1)))
    (unit,) = document["units"]
    counts = unit["counts"]
    assert not found(document)
    tidied = unit | {"counts": counts | {"ranks": sorted(counts["ranks"])}}
    assert "rank order" in found(document | {"units": [tidied]})
    for at in 0, document["grid"].index(unit["threshold"]) + 1:
        claim = {"threshold": document["grid"][at]} | {x: counts[x][at] for x in ("served", "errors")}
        assert "does not reach" in found(document | {"units": [unit | claim]})


def test_every_row_that_decides_how_many_rows_plan_is_a_planning_row(make_frame, monkeypatch):
    read, rule, sizes = [], _pipeline.rows_to_plan, set()

    def watched(*arguments):
        *others, first = arguments
        return rule(*others, lambda count: read.append(first(count)) or read[-1])

    monkeypatch.setattr(_pipeline, "rows_to_plan", watched)
    frame = make_frame(900, 3)
    for seed in range(12):
        own = frame.assign(confidence=1 - frame["confidence"]) if seed % 2 else frame
        data = validate(as_trace(own, groups=["g0", "g1", "g2"]))
        planning = _pipeline.start_run(data, Target(units=1), Planner(), seed).split.mask(PLAN)
        assert np.isin(read.pop().signals["confidence"], data.rows.signals["confidence"][planning]).all()
        sizes.add(planning.sum())
    assert sizes == {27, 90}
