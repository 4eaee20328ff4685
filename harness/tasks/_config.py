"""The schema of the command line, and its registration with Hydra."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Any

from hydra.core.config_store import ConfigStore

from harness._plugins import Plugins
from harness.plan._spec import PLANNERS

TASKS = ("certify", "trace", "size", "frontier", "apply", "verify", "shift", "monitor", "study", "plugins")


@dataclass
class Config:
    """The top-level keys; conf/config.yaml fills the groups and explains each key."""

    task: Any = None
    domain: Any = None
    planner: Any = None
    study: Any = None
    tau: float = 0.9
    delta: float = 0.1
    units: Any = "auto"
    seed: int = 0
    out: str | None = None
    certificate: str | None = None
    min_coverage: float | None = None
    signals: Any = None
    groups: Any = None
    parents: Any = None
    mix: Any = None
    missing_outcome: str = "refuse"
    missing_signal: str = "refuse"


@dataclass
class PlannerConfig:
    """`harness.Planner`, open to overrides."""

    name: str = "sequence"
    score: str | None = None
    partition: str | None = None
    grid: str | None = None
    start: str | None = None
    budget: str | None = None
    share: float | None = None
    weights: Any = None
    floors: Any = None


def task_module(name: str) -> ModuleType:
    """The module with the task's `Options` dataclass and its `run(job, options)`."""
    return import_module(f"harness.tasks._{name}")


def register(plugins: Plugins) -> None:
    store = ConfigStore.instance()
    store.store("schema", Config)
    for name in TASKS:
        store.store(name, task_module(name).Options, group="task")
    for name in PLANNERS:
        store.store(name, PlannerConfig(name), group="planner")
    for name, domain in plugins.domains.items():
        store.store(name, domain.config, group="domain")
