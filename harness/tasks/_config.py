"""The schema of the command line, and its registration with Hydra."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, make_dataclass
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from hydra.core.config_store import ConfigStore

from harness._plugins import Plugins
from harness.plan._spec import PLANNERS, Planner

TASKS = (
    "certify",
    "cascade",
    "label",
    "extend",
    "trace",
    "size",
    "frontier",
    "export",
    "apply",
    "verify",
    "shift",
    "monitor",
    "replay",
    "study",
    "plugins",
)
# In any other task these keys would be ignored, and their user misled.
TASKS_THAT_READ = {
    "min_coverage": ["certify", "cascade", "extend", "label", "verify"],
    "study": ["study"],
    "review_cost": ["certify", "cascade", "extend", "frontier"],
    "error_cost": ["certify", "extend", "frontier"],
    "certificate": ["apply", "export", "verify", "monitor", "replay", "extend"],
    "models": ["cascade", "apply", "verify", "monitor", "extend"],
    "mix": ["certify", "size", "frontier"],
} | {
    key: [task for task in TASKS if task not in ("export", "study", "plugins")]
    for key in ("signals", "groups", "parents", "targets", "recall")
}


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
    targets: Any = None
    recall: float | None = None
    unlisted: str = "abstain"
    seed: int = 0
    out: str | None = None
    certificate: str | None = None
    min_coverage: float | None = None
    review_cost: float | None = None
    error_cost: float | None = None
    signals: Any = None
    groups: Any = None
    parents: Any = None
    mix: Any = None
    model: str | None = None
    models: Any = None
    sampled: str = "clusters"
    picked: str = "unknown"
    missing_outcome: str = "refuse"
    missing_signal: str = "refuse"


def task_module(name: str) -> ModuleType:
    """The module with the task's `Options` dataclass and its `run(job, options)`."""
    return import_module(f"harness.tasks._{name}")


@cache
def _open_to_overrides(settings: type) -> type:
    """A frozen dataclass as a config. OmegaConf would make its keys read-only, and has no type for a Mapping."""
    keys = [
        (key.name, Any if "Mapping" in str(key.type) else key.type, key.default) for key in fields(settings)
    ]
    return make_dataclass(settings.__name__, keys)


def register(plugins: Plugins, tasks: Sequence[str] = TASKS) -> None:
    store = ConfigStore.instance()
    store.store("schema", Config)
    for name in tasks:
        store.store(name, task_module(name).Options, group="task")
    for name in PLANNERS:
        store.store(name, _open_to_overrides(Planner)(name), group="planner")
    for name, domain in plugins.domains.items():
        store.store(name, domain.config, group="domain")
