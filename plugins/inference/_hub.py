"""Reaching the Hugging Face hub, and saying why it could not be reached."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness.plugin import InputError, require, shown
from harness_plugins.inference._network import why_offline

_LOG_IN = "log in with `hf auth login` or set HF_TOKEN"


def hub_config(model: str, instead: str) -> tuple[Path, bool]:
    """A hub model's config.json in the hub's cache, and whether the hub is out of reach."""
    require("transformers")
    from huggingface_hub import hf_hub_download

    offline = why_offline(_endpoint())
    try:
        return Path(hf_hub_download(model, "config.json", local_files_only=bool(offline))), bool(offline)
    # The hub's HTTP client has exceptions of its own, and has been replaced between releases.
    except Exception as error:
        raise InputError(
            f"The model {shown(model)} is not a local folder and cannot be downloaded "
            f"({offline or hub_trouble(error) or summary(error)}). {instead}",
            kind="no_model",
        ) from None


def hub_dataset(name: str, subset: str | None, instead: str) -> Any:
    """A hub data set as a `datasets.DatasetDict`. `instead` says what to pass when the download fails."""
    require("datasets")
    offline = why_offline(_endpoint())
    import datasets

    # In its offline mode the library looks in its own cache. Otherwise it would retry for minutes.
    if offline and not datasets.config.HF_HUB_OFFLINE:
        raise InputError(f"Cannot download the data set {name} ({offline}). {instead}")
    try:
        return datasets.load_dataset(name, subset)
    except Exception as error:
        reason = offline or hub_trouble(error) or summary(error)
        raise InputError(
            f"Cannot load the data set {name} ({reason}). {instead}", kind="no_dataset"
        ) from None


def hub_trouble(error: BaseException) -> str | None:
    """The cause and the fix, if `error` comes from a refusal or a time-out. Libraries wrap these in others."""
    chain = list(_causes(error))
    kinds = " ".join(type(one).__name__ for one in chain)
    if "GatedRepo" in kinds or "is a gated dataset" in str(error):
        return f"it is gated: ask for access on its page on the hub, then {_LOG_IN}"
    if "RepositoryNotFound" in kinds:
        return f"the hub has no such name, or it is private: check the spelling, or {_LOG_IN}"
    if any(getattr(getattr(one, "response", None), "status_code", None) == 403 for one in chain):
        return "the hub, or a mirror of it, refused with status 403: your token or network may not have it"
    if "Timeout" in kinds:
        return "the hub timed out: run again, or raise HF_HUB_DOWNLOAD_TIMEOUT from its 10 seconds"
    return None


def summary(error: BaseException) -> str:
    """A library's message on one line. Its first line alone is often only a status code."""
    text = " ".join(str(error).split()) or type(error).__name__
    return text if len(text) <= 400 else text[:400] + "..."


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def _endpoint() -> str:
    return os.environ.get("HF_ENDPOINT") or "https://huggingface.co"
