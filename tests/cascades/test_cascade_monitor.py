import harness


def test_the_monitor_alarms_when_the_served_answers_go_wrong(chain, kit):
    monitor = harness.Monitor(chain)
    monitor.update(kit.outputs(1000, seed=7, missing=0.1, first_id=10_000))
    assert not monitor.alarms
    later = kit.outputs(500, seed=8, missing=0.1, first_id=20_000)
    monitor.update(
        {name: x.assign(label=x["label"].where(x["id"] % 3 > 0, "cat")) for name, x in later.items()}
    )
    assert monitor.alarms


def test_a_cascade_cannot_be_steered(chain, refused):
    with refused("not_with_cascade"):
        harness.Monitor(chain, audit=0.1, steer=True)
