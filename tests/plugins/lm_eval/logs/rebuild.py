"""Writes the logs beside this file: `python rebuild.py`, where lm-eval is installed. Needs no network.

The questions are sums made up here, and the model is lm-eval's `dummy`.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def documents(count):
    for n in range(count):
        options = [str(2 * n + 1), "none of these", "a hundred"]
        shift = n % 3
        yield {
            "question": f"What is {n} + {n + 1}?",
            "options": options[-shift:] + options[:-shift],
            "answer": shift,
            # The dummy model always says "lol".
            "word": ["lol", "lo", "lo", "sum"][n % 4],
            "size": "small" if n < count // 2 else "large",
        }


def task(name, output_type, metrics, **rest):
    return {
        "task": name,
        "dataset_path": "json",
        "dataset_kwargs": {"data_files": {"test": f"{name}.jsonl"}},
        "test_split": "test",
        "output_type": output_type,
        "doc_to_text": "{{question}}",
        "metric_list": [{"metric": m, "aggregation": "mean", "higher_is_better": True} for m in metrics],
        **rest,
    }


def regex_filter(name, pattern):
    return {
        "name": name,
        "filter": [{"function": "regex", "regex_pattern": pattern}, {"function": "take_first"}],
    }


CHOICES = {"doc_to_choice": "options", "doc_to_target": "answer"}
FILTERS = [regex_filter("whole", "(lol)"), regex_filter("start", "(lo)")]
TASKS = [
    (12, task("sums_choice", "multiple_choice", ["acc", "acc_norm"], **CHOICES)),
    (4, task("sums_mutual", "multiple_choice", ["acc", "acc_mutual_info"], **CHOICES)),
    (8, task("sums_written", "generate_until", ["exact_match"], doc_to_target="word", filter_list=FILTERS)),
    (4, task("sums_likelihood", "loglikelihood", ["acc"], doc_to_target="word")),
]


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for count, config in TASKS:
            (folder / f"{config['task']}.yaml").write_text(json.dumps(config))
            lines = (json.dumps(document) + "\n" for document in documents(count))
            (folder / f"{config['task']}.jsonl").write_text("".join(lines))
        names = ",".join(config["task"] for _, config in TASKS)
        options = f"--model dummy --include_path . --tasks {names} --log_samples --output_path out"
        offline = {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1", "HF_HOME": scratch}
        command = [sys.executable, "-m", "lm_eval", *options.split()]
        subprocess.run(command, cwd=folder, env=os.environ | offline, check=True)
        for old in HERE.glob("samples_*.jsonl"):
            old.unlink()
        for log in folder.glob("out/*/samples_*.jsonl"):
            (HERE / log.name).write_bytes(log.read_bytes())
        # The rest of this file describes the machine.
        [results] = folder.glob("out/*/results_*.json")
        kept = {key: json.loads(results.read_text())[key] for key in ("results", "lm_eval_version")}
        (HERE / "results.json").write_text(json.dumps(kept, indent=1) + "\n")


if __name__ == "__main__":
    main()
