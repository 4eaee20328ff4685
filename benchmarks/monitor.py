"""Our monitor beside the paper's, on the same simulated traffic and at the same level.

    python benchmarks/monitor.py [--runs N] [--seed N]

The gate serves 80% of rows, spread evenly over its units, and 5% of rows get an outcome: a probe. A drift
of severity s turns that share of served successes into errors. Delay is the mean number of probes from the
drift to the first alarm, with a miss counted as the whole window. Exits 1 if our false alarms are above the
level by more than chance allows.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np
import pandas as pd

import harness
from harness.monitor._alarms import METHODS, Feed
from harness.monitor._checkpoints import CHECKPOINTS, PROBES, checkpoint_level, is_checkpoint, too_many_errors
from harness.monitor._monitor import promise_of, state_of
from harness.stats._binomial import binomial_cdf

ALPHA, LEVEL, SERVED, LABELLED = 0.1, 0.05, 0.8, 0.05
SEVERITIES = (0.025, 0.05, 0.1)
HEALTHY = 50_000
# Name, units, units that drift, served error before the drift, probes before the drift.
CASES = (
    ("1 unit", 1, 1, 0.1, 0),
    ("1 unit, 8% error before", 1, 1, 0.08, 0),
    ("1 unit, drift after 1,000 probes", 1, 1, 0.1, 1000),
    ("5 units, all drift", 5, 5, 0.1, 0),
    ("5 units, one drifts", 5, 1, 0.1, 0),
)


def gate(units: int) -> harness.Certificate:
    """`units` groups that are certified whole, and a last one that is not."""
    sizes = [4000 // units] * units + [1000]
    group = np.repeat(np.arange(units + 1), sizes)
    return harness.certify(pd.DataFrame({"group": group, "success": group < units}), signals=[])


def traffic(units: int, probes: int, rng: np.random.Generator, labelled: float = LABELLED) -> tuple:
    """Each row's unit, whether it is a probe, and a uniform number that decides its outcome."""
    at = rng.geometric(labelled, probes).cumsum() - 1
    probe = np.zeros(at[-1] + 1, dtype=bool)
    probe[at] = True
    unit = np.minimum(rng.random(probe.size) / SERVED * units, units).astype(int)
    return unit, probe, rng.random(probe.size)


def feed(rows: tuple, units: int, drifting: int, error: float, start: int, severity: float) -> Feed:
    unit, probe, luck = rows
    drifted = (unit < drifting) & (probe.cumsum() > start)
    failed = luck < error + drifted * severity * (1 - error)
    return Feed(unit, unit < units, np.ones(unit.size, dtype=bool), probe, failed, np.arange(unit.size))


def first_alarm(method: str, certificate: harness.Certificate, rows: Feed) -> float:
    """The number of probes at the first alarm; infinite if there is none."""
    monitor = harness.Monitor(certificate, LEVEL, method)
    fired = METHODS[method](state_of(monitor), rows, promise_of(monitor))[1]
    return min((rows.labelled[: row + 1].sum() for _, _, row in fired), default=np.inf)


def checkpoint_alarm(rows: Feed, horizon: int) -> float:
    """The paper's error signal, with its 40 checkpoints over each `horizon` probes in turn. Rows are probes."""
    for first in range(0, rows.unit.size, horizon):
        served = rows.served[first : first + horizon]
        at = np.arange(1, CHECKPOINTS + 1) * horizon // CHECKPOINTS - 1
        errors = (served & rows.failed[first : first + horizon]).cumsum()[at]
        fired = at[too_many_errors(errors, served.cumsum()[at], ALPHA, checkpoint_level(LEVEL))]
        if fired.size:
            return first + fired[0] + 1
    return np.inf


def per_unit_alarm(rows: Feed, units: int) -> float:
    """The paper's error signal tested in each unit, with its level shared among them."""
    unit, failed = rows.unit[rows.labelled], rows.failed[rows.labelled]
    at, own = np.flatnonzero(is_checkpoint(np.arange(1, unit.size + 1))), unit == np.arange(units)[:, None]
    errors, served = (own & failed).cumsum(axis=1)[:, at], own.cumsum(axis=1)[:, at]
    fired = at[too_many_errors(errors, served, ALPHA, checkpoint_level(LEVEL) / units).any(axis=0)]
    return fired[0] + 1 if fired.size else np.inf


def figures(alarms: list[float], start: int, end: int) -> str:
    """Detection and delay, among runs with no alarm before the drift."""
    later = np.array([alarm for alarm in alarms if alarm > start])
    return f"{np.mean(later <= end):.1%} / {np.mean(np.minimum(later, end) - start):,.0f}"


def line(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    line(*cells)
    line(*["---"] * len(cells))


def within_level(false: np.ndarray) -> bool:
    return bool(1 - binomial_cdf(false.sum() - 1, false.size, LEVEL) > 0.001)


def short_runs(runs: int, rng: np.random.Generator) -> bool:
    heading("Case", "Monitor", "False alarms", *(f"Severity {each:.1%}" for each in SEVERITIES))
    valid = True
    for name, units, drifting, error, start in CASES:
        certificate = gate(units)
        monitors = {method: partial(first_alarm, method, certificate) for method in METHODS}
        if units > 1:
            monitors["paper, per unit"] = partial(per_unit_alarm, units=units)
        alarms = {(method, severity): [] for method in monitors for severity in (0, *SEVERITIES)}
        for _ in range(runs):
            rows = traffic(units, PROBES, rng)
            for severity in (0, *SEVERITIES):
                fed = feed(rows, units, drifting, error, start, severity)
                for method, monitor in monitors.items():
                    alarms[method, severity].append(monitor(fed))
        for method in monitors:
            cells = (figures(alarms[method, severity], start, PROBES) for severity in SEVERITIES)
            line(name, method, f"{np.isfinite(alarms[method, 0]).mean():.1%}", *cells)
        valid &= within_level(np.isfinite(alarms["anytime", 0]))
    return valid


def long_runs(runs: int, rng: np.random.Generator) -> bool:
    """One unit at the boundary for a long time, and then a drift that is watched for 2,000 probes."""
    heading(f"After {HEALTHY:,} probes", "False alarms", *(f"Severity {each:.1%}" for each in SEVERITIES))
    certificate, end = gate(1), HEALTHY + PROBES
    monitors = {
        "anytime": lambda fed: first_alarm("anytime", certificate, fed),
        "paper, checkpoints spread over the run": lambda fed: checkpoint_alarm(fed, end),
        f"paper, restarted every {PROBES:,} probes": lambda fed: checkpoint_alarm(fed, PROBES),
    }
    alarms = {(name, severity): [] for name in monitors for severity in SEVERITIES}
    for _ in range(runs):
        rows = traffic(1, end, rng, labelled=1.0)
        for (name, severity), found in alarms.items():
            found.append(monitors[name](feed(rows, 1, 1, ALPHA, HEALTHY, severity)))
    false = {name: np.array(alarms[name, SEVERITIES[0]]) <= HEALTHY for name in monitors}
    for name in monitors:
        line(name, f"{false[name].mean():.1%}", *(figures(alarms[name, s], HEALTHY, end) for s in SEVERITIES))
    return within_level(false["anytime"])


def cost(rng: np.random.Generator, size: int = 200_000, feeds: int = 10) -> None:
    """The time of a feed through `Monitor.update`, late against early. Memory is full from the second."""
    monitor, seconds = harness.Monitor(gate(5)), []
    for first in range(0, size * feeds, size):
        success = np.where(rng.random(size) < LABELLED, rng.random(size) > 0.05, np.nan)
        frame = pd.DataFrame(
            {"id": np.arange(first, first + size), "group": rng.integers(6, size=size), "success": success}
        )
        began = time.process_time()
        monitor.update(frame)
        seconds.append(time.process_time() - began)
    print(f"\n{1e6 * np.median(seconds) / size:.1f} microseconds a row; ", end="")
    print(f"feed {feeds} of {size:,} rows takes {seconds[-1] / seconds[1]:.2f} times as long as feed 2.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    valid = [short_runs(arguments.runs, rng), long_runs(max(arguments.runs // 4, 1), rng)]
    cost(rng)
    return 0 if all(valid) else 1


if __name__ == "__main__":
    sys.exit(main())
