"""Saving and resuming a campaign. Several copies may share one file, and no label of any is lost."""

from dataclasses import replace
from pathlib import Path

from harness._errors import InputError
from harness._files import StrPath, locked
from harness._notes import Note, Severity, warn
from harness.label._progress import Progress
from harness.label._start import pool_rows
from harness.label._state import damaged, dump, load, load_copy


def resumed(path: StrPath) -> Progress:
    state = load(_file(path))
    try:
        data = pool_rows(state.pool.frame, state.pool.on_hand, state.pool.facts)
    except (KeyError, TypeError):
        raise damaged(path) from None
    if data.digest() != state.pool.facts["data_hash"]:
        raise InputError(f"The pool in {path} has changed since the campaign began. Restore the file.")
    return Progress(state, data)


def save(now: Progress, path: StrPath) -> Progress:
    """Write the campaign, together with what another copy has saved there. Gives what was written."""
    file = _file(path)
    with locked(file):
        if file.exists() and file.stat().st_size:
            now = _joined(now, file)
        dump(now.state, file)
    return now


def _joined(now: Progress, file: Path) -> Progress:
    """What is in the file, and then the labels that only this copy has. A plan in the file is never replaced."""
    mine, saved = now.state, load_copy(file, now.state.pool)
    if saved is None:
        return now
    try:
        log = saved.log.merged(mine.log)
    except InputError:
        raise InputError(
            f"{file} has since been given labels that contradict these. Save to another path, and settle which are "
            "right with correct().",
            kind="contradiction",
        ) from None
    if saved.pool is mine.pool and log.entries == mine.log.entries and saved.plan in (None, mine.plan):
        return now
    if mine.plan and saved.plan and (saved.plan != mine.plan or saved.pool is not mine.pool):
        words = (
            f"Another copy of this campaign had already fixed another plan in {file}. That plan stands, with the "
            "labels of both. Discard any certificate that this copy gave: using both would spend delta twice."
        )
        warn([Note("other_plan", words, severity=Severity.WARNING)])
    base = mine if saved.plan is None and mine.plan and saved.pool is mine.pool else saved
    joined = Progress(replace(base, budget=mine.budget, log=saved.log, history=saved.history), now.data)
    return joined.told(log)


def _file(path: StrPath) -> Path:
    return Path(path) / "campaign.zip" if Path(path).is_dir() else Path(path)
