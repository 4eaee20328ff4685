"""What a study is, and the runner that all studies share: it resumes, and runs cells in parallel."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd
import scipy

from harness._files import plain, write_text
from harness.studies._claims import Findings
from harness.trace._rows import Labelled

# The name of a table, and one row of it.
Record = tuple[str, dict[str, Any]]
Tables = Mapping[str, pd.DataFrame]

_MEASURING_CODE = ("stats", "trace", "score", "plan", "certificate", "certifying", "design", "studies")


class Cell(Protocol):
    """A piece of work, as a frozen dataclass. Its repr holds all that decides its records, seed included."""

    def measure(self) -> Iterator[Record]: ...


@dataclass(frozen=True, eq=False)
class Source:
    """One model's trace on one domain. `digest` stands for the data in a cell's repr."""

    domain: str
    model: str
    digest: str
    data: Labelled = field(repr=False)

    @classmethod
    def of(cls, domain: str, model: str, data: Labelled) -> "Source":
        facts = json.dumps([data.digest(), data.groups, dict(data.parents or {})])
        return cls(domain, model, hashlib.sha256(facts.encode()).hexdigest(), data)


@dataclass(frozen=True)
class Inputs:
    seed: int
    sources: Sequence[Source] = ()


@dataclass(frozen=True)
class BaseSize:
    """A study's counts. The others are for each seed, so more seeds leave the first one's cells as they were."""

    seeds: int = field(default=1, kw_only=True, repr=False)


SizeT = TypeVar("SizeT", bound=BaseSize)


@dataclass(frozen=True)
class _Seeded:
    cell: Cell
    seed: int

    def measure(self) -> Iterator[Record]:
        return ((table, row | {"seed": self.seed}) for table, row in self.cell.measure())


@dataclass(frozen=True)
class Study(Generic[SizeT]):
    """One of the paper's studies.

    Attributes:
        size: A dataclass of counts, whose quick and full values are in conf/study/.
        design: The cells of one seed.
        replicate: The column that numbers one seed's independent draws.
        domains: The traces that it reads by default; none for a simulation.
    """

    title: str
    size: type[SizeT]
    design: Callable[[SizeT, Inputs], Sequence[Cell]]
    findings: Callable[[Tables], Findings]
    replicate: str = ""
    domains: tuple[str, ...] = ()

    def cells(self, size: SizeT, inputs: Inputs) -> list[Cell]:
        """The design at `size.seeds` seeds in a row. Every record says which seed it is of."""
        return [
            _Seeded(cell, seed)
            for seed in range(inputs.seed, inputs.seed + size.seeds)
            for cell in self.design(size, replace(inputs, seed=seed))
        ]


@dataclass(frozen=True, eq=False)
class Measured:
    tables: Tables
    resumed: int


def run_cells(
    cells: Sequence[Cell], folder: Path, jobs: int = 1, progress: Callable[[int], None] = lambda done: None
) -> Measured:
    """Measure the cells that `folder` does not hold yet, keeping each as it ends.

    The tables are in the order of `cells`, whatever order they ended in.
    """
    from joblib import Parallel, delayed

    paths = [folder / f"{_key(cell)}.json" for cell in cells]
    found = {path: records for path in paths if (records := _recall(path)) is not None}
    waiting = {path: cell for path, cell in zip(paths, cells, strict=True) if path not in found}
    resumed = len(found)
    progress(resumed)
    if waiting:
        workers = Parallel(min(jobs, len(waiting)), return_as="generator_unordered", max_nbytes=None)
        for path, text in workers(delayed(_measure)(path, cell) for path, cell in waiting.items()):
            write_text(path, text)
            found[path] = json.loads(text)["records"]
            progress(len(found))
    rows: dict[str, list[dict[str, Any]]] = {}
    for path in paths:
        for table, row in found[path]:
            rows.setdefault(table, []).append(row)
    return Measured({table: pd.DataFrame(each) for table, each in rows.items()}, resumed)


def cell_seed(seed: int, *factors: object) -> int:
    """A seed for one combination of factors, so that a cell draws the same whichever others run."""
    return int.from_bytes(hashlib.sha256(repr((seed, *factors)).encode()).digest()[:7], "big")


def _measure(path: Path, cell: Cell) -> tuple[Path, str]:
    return path, json.dumps({"key": path.stem, "records": plain(list(cell.measure()))})


def _recall(path: Path) -> list[Record] | None:
    """A finished cell's records; None if its file is missing or damaged."""
    try:
        kept = json.loads(path.read_bytes())
        return [(table, dict(row)) for table, row in kept["records"]] if kept["key"] == path.stem else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _key(cell: Cell) -> str:
    return hashlib.sha256(f"{_code()} {cell!r}".encode()).hexdigest()[:32]


@cache
def _code() -> str:
    """A hash of the code behind a record: a planner's constants are settings too."""
    sha, root = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode()), Path(__file__).parent.parent
    for package in _MEASURING_CODE:
        for path in sorted((root / package).glob("*.py")):
            sha.update(path.read_bytes())
    return sha.hexdigest()
