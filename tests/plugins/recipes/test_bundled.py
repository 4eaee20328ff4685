"""What holds for all six domains that bundle a model's trace."""

import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import harness_conf
import harness_plugins
from harness.plugin import InputError
from harness.testing import check_domain
from harness_plugins import civil_comments, dermamnist, intent, movielens

PLUGINS = (intent, civil_comments, dermamnist, movielens)
DOMAINS = {domain.name: domain for plugin in PLUGINS for domain in plugin.harness_domains()}
EXPERIMENTS = Path(harness_conf.__file__).parent / "experiment"
PRESETS = [(name, file.name) for name in DOMAINS for file in sorted(EXPERIMENTS.glob(f"paper_{name}*.yaml"))]
GROUPS = {
    "banking77": 77,
    "clinc150": 150,
    "hwu64": 64,
    "civil_comments": 5,
    "dermamnist": 7,
    "movielens": 19,
}


def trace_of(name, **settings):
    return DOMAINS[name].make_trace(DOMAINS[name].config(**settings))


@pytest.mark.parametrize("name", DOMAINS)
def test_a_bundled_trace_conforms_and_says_where_it_came_from(name):
    trace = check_domain(DOMAINS[name])
    notes = " ".join(trace.notes)
    assert len(trace.groups) == GROUPS[name] and "cluster" not in trace.frame
    assert "Model: " in notes and "not the paper's" in notes
    assert (EXPERIMENTS / f"{notes.split('experiment=')[1].split()[0]}.yaml").exists()
    assert ("non-commercial" in notes) == (name in ("dermamnist", "movielens"))
    assert set(trace.frame.select_dtypes(exclude="number")) <= {"id", "group", "parent", "role"}


@pytest.mark.parametrize("name", DOMAINS)
def test_a_bundled_trace_was_made_with_the_default_recipe(name):
    recorded, defaults = trace_of(name).provenance["settings"], DOMAINS[name].config().recorded()
    assert {key for key in defaults if recorded[key] != defaults[key]} <= {
        "path",
        "model",
        "precision",
        "cluster",
    }


def test_the_bundled_traces_are_small():
    assert sum(file.stat().st_size for file in Path(harness_plugins.__file__).parent.rglob("*.parquet")) < 3e6


def test_the_bundled_traces_need_no_model_library():
    script = """
import sys
sys.modules.update(dict.fromkeys(["torch", "transformers", "datasets", "sklearn", "huggingface_hub"]))
from harness_plugins import civil_comments, dermamnist, intent, movielens
for plugin in (intent, civil_comments, dermamnist, movielens):
    for domain in plugin.harness_domains():
        print(len(domain.make_trace(domain.config()).frame))
"""
    sizes = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.split()
    assert len(sizes) == 6 and min(map(int, sizes)) > 1000


def test_clinc_has_the_papers_shares_of_out_of_scope_queries():
    frame = trace_of("clinc150").frame
    assert frame.groupby("role")["out_of_scope"].mean().to_dict() == {"": 1 / 16, "shifted": 1000 / 5500}
    assert not frame["success"][frame["out_of_scope"] == 1].any()


def test_hwu_has_eighteen_scenarios():
    assert len(set(trace_of("hwu64").parents.values())) == 18


@pytest.mark.parametrize("name", ["dermamnist", "movielens"])
def test_clusters_are_an_option_on_a_bundled_trace(name):
    frame = check_domain(DOMAINS[name], DOMAINS[name].config(cluster=True)).frame
    assert 500 < frame["cluster"].nunique() < len(frame)


@pytest.mark.parametrize("name", DOMAINS)
def test_no_setting_is_ignored_by_a_bundled_trace(name, refused):
    others = {"device": "cpu", "precision": "bf16", "aux_model": None, "release": "ml-1m", "splits": ["val"]}
    others |= {"size": 28, "shard": 0, "eval_share": 0.5, "augment": False}
    for key in {field.name for field in fields(DOMAINS[name].config)} - {"path", "model", "cluster"}:
        with refused("idle_key", f"domain.{key} ", "domain.path"):
            trace_of(name, **{key: others.get(key, 99)})


@pytest.mark.parametrize(("name", "preset"), PRESETS)
def test_a_preset_runs_the_real_model_and_offline_says_what_to_pass(
    name, preset, tmp_path, monkeypatch, refused
):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    overlay = OmegaConf.load(EXPERIMENTS / preset)
    assert overlay.defaults == [{"override /domain": name}]
    config = OmegaConf.to_object(OmegaConf.merge(OmegaConf.structured(DOMAINS[name].config), overlay.domain))
    with refused(
        "download_failed" if name in ("dermamnist", "movielens") else "no_dataset",
        "HF_HUB_OFFLINE",
        "domain.path=DATA",
    ):
        DOMAINS[name].make_trace(config)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("banking77", "eval_share", 1.0),
        ("banking77", "learning_rate", float("nan")),
        ("banking77", "shard", 1),
        ("hwu64", "batch_size", 0),
        ("hwu64", "path", ""),
        ("civil_comments", "model", "bert"),
        ("dermamnist", "splits", ["train"]),
        ("dermamnist", "splits", ["val", "val"]),
        ("dermamnist", "size", 64),
        ("movielens", "release", "ml-2m"),
        ("movielens", "seed", -1),
    ],
)
def test_an_impossible_value_is_refused_by_name(name, key, value):
    with pytest.raises(InputError, match=rf"domain\.{key}") as error:
        trace_of(name, **{key: value})
    assert error.value._kind != "idle_key"
