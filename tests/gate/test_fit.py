import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import harness
from harness.gate._fit import _chance, check_share
from harness.gate._gate import standing_of


@pytest.fixture(scope="module")
def certificate(make_frame):
    return harness.certify(make_frame(), 0.93, units=1, model="router-v1")


def apply(cli, trace, *keys):
    trace.save("new.parquet")
    ran = cli("task=apply", "certificate=c.json", "domain=table", "domain.path=new.parquet", "out=o", *keys)
    return ran, ran.status or json.loads(Path("o/result.json").read_text())["warnings"]


def test_a_certificate_takes_its_model_from_the_user_or_else_the_domain(certificate, make_frame):
    trace = harness.Trace(make_frame(600), provenance={"model": "org/net"})
    assert harness.certify(trace).model == "org/net" and harness.certify(trace.frame).model is None
    assert harness.certify(trace, model="v2").model == "v2" and certificate.model == "router-v1"


def test_extend_refuses_another_model_and_keeps_the_warning_of_another_domains(
    certificate, make_frame, refused, kinds
):
    more = make_frame(300, seed=1).drop(columns="id")
    with refused("other_model"):
        certificate.extend(more, model="router-v2")
    assert certificate.extend(more, model="router-v1").model == "router-v1"
    with pytest.warns(harness.HarnessWarning) as caught:
        extended = certificate.extend(harness.Trace(more, provenance={"model": "router-v2"}))
    assert "other_model" in kinds(caught) and "other_model" in kinds(extended.notes)


def test_apply_refuses_another_model_and_does_not_restate_a_guarantee_in_doubt(certificate, make_frame, cli):
    certificate.save("c.json")
    same = harness.Trace(make_frame(seed=1))
    ran, warnings = apply(cli, same, "model=router-v1")
    assert not warnings and "90% confidence" in ran.out
    assert apply(cli, same, "model=router-v2")[0].status == 2
    successor = replace(same, frame=same.frame.assign(confidence=same.frame["confidence"] ** 0.4))
    for other in (successor, replace(same, provenance={"model": "router-v2"})):
        ran, warnings = apply(cli, other)
        assert len(warnings) == 1 and "90% confidence" not in ran.out


def test_a_name_of_the_users_own_does_not_set_the_domain_against_itself(make_frame, cli):
    trace = harness.Trace(make_frame(), provenance={"model": "org/net"})
    harness.certify(trace, model="router-v1").gate().save("c.json")
    assert apply(cli, trace, "model=router-v1")[1] == []


def test_the_share_served_is_warned_of_when_it_has_moved_and_hardly_ever_by_chance(certificate):
    rng, standing = np.random.default_rng(0), standing_of(certificate.gate())

    def warned(now, rows):
        draws = zip(rng.binomial(300, 0.55, 500), rng.binomial(rows, now, 500), strict=True)
        return sum(bool(check_share(replace(standing, served=then, rows=300), k, rows)) for then, k in draws)

    assert warned(0.55, 5) + warned(0.55, 100) + warned(0.55, 10**6) <= 1
    assert warned(0.76, 1000) >= 495
    table = [[55, 45], [152, 48]]
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").pvalue
    assert _chance(55, 100, 152, 200) == pytest.approx(expected)
