import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import harness
from harness.certificate._certificate import record_of
from harness.certificate._format import digest, to_document
from harness.certificate._recheck import later_ratio
from harness.certificate._verify import problems
from harness.stats._sequential import passes_later


@pytest.fixture
def sample(make_frame):
    return lambda rows, seed: make_frame(rows, seed=seed).assign(id=lambda frame: f"s{seed}" + frame["id"])


@pytest.mark.parametrize(
    ("first", "alpha", "level"), [(0, 0.1, 0.1), (12, 0.1, 0.1), (200, 0.1, 0.05), (40, 0.4, 0.01)]
)
def test_looking_after_every_added_row_passes_no_more_often_than_the_level_and_its_reserve(
    first, alpha, level
):
    """The exact chance, by carrying the distribution of the errors forward a row at a time."""
    alive = stats.binom.pmf(np.arange(first + 1), first, alpha)
    alive[stats.binom.cdf(np.arange(first + 1), first, alpha) <= level] = 0
    at_first = 1 - alive.sum()
    rows = np.arange(first + 1, 1500)
    passing = passes_later(np.arange(620)[:, None], rows, first, alpha, level, 0.04 * level)
    for column in passing.T:
        alive = np.convolve(alive, [1 - alpha, alpha])
        alive[:620][column[: alive.size]] = 0
    left = 1.04 * level - at_first
    assert at_first + left / 4 < 1 - alive.sum() <= 1.04 * level


@given(
    st.integers(0, 3000),
    st.integers(1, 10**5),
    st.floats(-5, 1),
    st.floats(0.01, 0.6),
    st.sampled_from([0, 0.002, 0.09]),
)
def test_the_verifiers_test_of_added_rows_agrees_with_the_certifiers(first, added, z, alpha, level):
    rows = first + added
    errors = int(np.clip(rows * alpha + z * np.sqrt(rows * alpha), 0, rows))
    assert passes_later(errors, rows, first, alpha, level, 0.001) == (
        later_ratio(errors, rows, first, alpha, level, 0.001) <= 1
    )


@pytest.mark.parametrize("level", [0, 0.05])
def test_the_two_tests_of_added_rows_allow_exactly_the_same_errors(level):
    for rows in range(110, 3000, 29):
        most = int(passes_later(np.arange(rows), rows, 100, 0.2, level, 0.002).sum()) - 1
        passing, failing = (later_ratio(errors, rows, 100, 0.2, level, 0.002) for errors in (most, most + 1))
        assert passing <= 1 < failing


def test_extending_again_and_again_on_a_just_unsafe_population_stays_within_delta():
    false = first = 0
    for rng in map(np.random.default_rng, range(120)):

        def draw(rows, rng=rng):
            return pd.DataFrame({"group": "a", "success": rng.random(rows) > 0.101, "id": rng.random(rows)})

        certificate = harness.certify(draw(25), delta=0.2, signals=[])
        first += certificate.units[0].certified
        for rows in (15, 20, 30, 50, 80, 130, 200):
            certificate = certificate.extend(draw(rows))
        false += certificate.units[0].certified
    assert first < false <= stats.binom.ppf(0.99, 120, 0.2)


def test_added_labels_keep_the_plan_lower_thresholds_and_verify(sample, tmp_path):
    samples = [sample(500, 0), sample(1500, 1), sample(40, 2), sample(9000, 3)]
    gates = [harness.certify(samples[0], units="groups", recall=0.3)]
    for rows in samples[1:]:
        gates[-1].save(tmp_path / "c.json")
        gates.append(harness.Certificate.load(tmp_path / "c.json").extend(rows))
        before, after = (gate.serve(samples[3]) for gate in gates[-2:])
        assert record_of(gates[-1]).plan == record_of(gates[0]).plan and (after >= before).all()
    last, everything = gates[-1], pd.concat(samples)
    assert last.coverage > gates[0].coverage + 0.25 and "10,540 rows in 3 further samples" in last.notes[-1]
    assert last.group_table()["served"].tolist() == [unit.served for unit in last.units]
    for data in (samples, everything, samples[0]):
        found = harness.verify(last, data)
        assert found.verified and found.recounted and bool(found.notes) == (data is samples[0])
    assert not harness.verify(last, [*samples[:3], samples[3].assign(success=1)])
    edited = to_document(last._record) | {"reserve": 0.0}
    for unit in edited["units"]:
        unit["second_level"] = 0.0
    assert any("had to stop" in problem for problem in problems(edited | {"digest": digest(edited)}))


@pytest.mark.filterwarnings("ignore::harness.HarnessWarning")
def test_a_unit_whose_start_is_unsafe_is_certified_from_its_second_start(sample):
    frame = sample(400, 0).assign(role=["plan"] * 100 + ["certify"] * 300)
    options = {"units": 1, "planner": harness.Planner(score="confidence")}
    plan = record_of(harness.certify(frame, **options)).plan
    (unit,) = plan.units

    def wrong_below_the_second_start(rows):
        return rows.assign(success=1 * (rows["confidence"] >= plan.grid[unit.second_start]))

    first = harness.certify(pd.concat([frame[:100], wrong_below_the_second_start(frame[100:])]), **options)
    grown = first.extend(wrong_below_the_second_start(sample(3000, 1)))
    assert not first.units[0].certified and unit.second_start <= record_of(grown).ends[0] < unit.start
    assert harness.verify(grown)


def test_rows_given_twice_are_refused_with_or_without_ids_and_chance_repeats_are_not(sample, refused, warned):
    old, new = sample(2000, 0), sample(2000, 1)
    gate = harness.certify(old)
    with refused("counted_before", "Row 77: the id 's0r77' was counted before"):
        gate.extend(pd.concat([new, old[77:78].assign(success=0)]))
    with refused("counted_before", "counted before"):
        gate.extend(new).extend(new[:5])
    for again in (old[:100].drop(columns="id"), pd.concat([new, old[:100].assign(id=range(100))])):
        with refused("counted_before", "too many for chance"):
            gate.extend(again)
    with warned("ids_again"):
        gate.extend(new.assign(id=old["id"]))
    world = old.drop(columns="id")
    coarse = world.assign(confidence=world["confidence"].round(1))
    for population in (world, coarse):
        drawn = [population.sample(1500, replace=True, random_state=seed) for seed in (0, 1)]
        gate = harness.certify(drawn[0])
        assert gate.extend(drawn[1]).coverage > 0
        with refused("counted_before", "counted before"):
            gate.extend(pd.concat(drawn))


def test_a_cluster_counts_once_across_samples(sample, refused):
    old, new = sample(2000, 0).assign(cluster=np.arange(2000) // 2), sample(1000, 1)
    gate = harness.certify(old)
    grown = gate.extend(new.assign(cluster=1000 + np.arange(1000) // 4))
    assert grown._record.rows["certify"] == gate._record.rows["certify"] + 250
    assert grown._record.counts.served[:, -1].sum() == gate._record.counts.served[:, -1].sum() + 250
    with refused("counted_before", "cluster '999' was counted before"):
        gate.extend(new.assign(cluster=999 + np.arange(1000)))
    with refused("other_sampling", "need their cluster column"):
        gate.extend(new)


def test_added_rows_that_are_much_worse_get_a_warning(sample, warned):
    with warned("drift"):
        harness.certify(sample(2000, 0), units=1).extend(sample(500, 1).assign(success=np.arange(500) % 2))


@pytest.mark.parametrize(
    "options",
    [
        {"planner": "heldout"},
        {"planner": harness.Planner(reserve=0)},
        {"mix": {"column": "k", "ratios": {0: 1}}},
    ],
)
def test_a_certificate_with_no_reserve_spends_all_of_delta_and_explains(sample, options, refused):
    gate = harness.certify(sample(1000, 0).assign(k=0), units=2, **options)
    assert sum(unit.level for unit in gate.units) == pytest.approx(0.1)
    with refused("cannot_extend", "no reserve"):
        gate.extend(sample(100, 1))


def test_the_command_that_a_run_advises_works(cli, sample):
    for name, rows in ("a", sample(400, 0)), ("MORE", sample(6000, 1)):
        rows.rename(columns={"confidence": "p"}).to_csv(f"{name}.csv", index=False)
    ran = cli("domain=table", "domain.path=a.csv", "domain.confidence=p", "units=groups", "out=o")
    command = next(line for line in ran.out.splitlines() if "python -m harness task=extend" in line)
    command = command.partition("python -m harness ")[2].split()
    assert command[0] == "task=extend" and cli(*command, "out=p").status == 0
    before, after = (json.loads(open(f"{out}/result.json").read())["coverage"] for out in "op")  # noqa: SIM115
    assert after > before and cli("task=verify", "certificate=p").status == 0
    again = cli("task=extend", "certificate=p", "domain=table", "domain.path=MORE.csv", "out=q")
    assert again.status == 2 and "counted before" in again.err


@pytest.mark.parametrize(
    "damage",
    [
        {"extensions": None},
        {"extensions": [{}]},
        {"extensions": [{"data_hash": "", "length": 1, "labelled": 1, "rows": {"plan": "x"}}]},
        {"labelled": 0.5},
        {"config": {"targets": "x"}},
    ],
)
def test_a_damaged_account_of_the_samples_gets_one_clear_message(sample, tmp_path, damage, refused):
    document = to_document(harness.certify(sample(100, 0), units=1)._record)
    document["source"] |= damage
    (tmp_path / "c.json").write_text(json.dumps(document | {"digest": digest(document)}))
    for read in (harness.Certificate.load, harness.verify):
        with refused("damaged_certificate"):
            read(tmp_path / "c.json")
