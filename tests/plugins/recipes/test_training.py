from dataclasses import replace

import numpy as np
import pytest

from harness_plugins._recipes import Learner, Recipe, read_weights, trained_weights
from harness_plugins.inference import Device, cache_folder

torch = pytest.importorskip("torch")

RECIPE = Recipe(epochs=3, learning_rate=0.05, batch_size=8, weight_decay=0.01, warmup=0.1, seed=0)
X = torch.tensor(np.random.default_rng(0).normal(size=(33, 3)), dtype=torch.float32)
Y = X @ torch.tensor([[1.0], [-2.0], [0.5]])


def train(key, recipe=RECIPE, dropout=0.0, watch=lambda rows: None, precision="fp32"):
    def start():
        model = torch.nn.Sequential(torch.nn.Dropout(dropout), torch.nn.Linear(3, 1))

        def loss(rows):
            watch(rows)
            return (model(X[rows]) - Y[rows]).square().mean()

        return Learner("line", model, Device("cpu", precision), loss, len(X), lengths=np.arange(len(X)) % 5)

    return read_weights(trained_weights(key, recipe, start))["1.weight"]


@pytest.mark.parametrize("precision", ["fp32", "bf16", "fp16"])
def test_training_finds_the_true_weights(precision):
    weights = train("key", replace(RECIPE, epochs=40), precision=precision)
    np.testing.assert_allclose(weights, [[1, -2, 0.5]], atol=0.05)


def test_each_epoch_uses_every_row_once_and_a_cached_model_none():
    batches = []
    for _ in range(2):
        train("key", watch=batches.append)
    assert np.bincount(np.concatenate(batches)).tolist() == [3] * 33
    assert min(map(len, batches)) > 1


def test_interrupted_training_resumes_to_the_same_weights():
    steps = []

    def interrupt_once(rows):
        steps.append(rows)
        if len(steps) == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train("broken", dropout=0.3, watch=interrupt_once)
    assert torch.equal(train("broken", dropout=0.3, watch=interrupt_once), train("unbroken", dropout=0.3))
    assert len(steps) == 12 + 5
    assert not list(cache_folder().rglob("*.unfinished.pt"))


def test_running_out_of_memory_keeps_the_recipes_batch():
    def small_memory(rows):
        if len(rows) > 2:
            raise torch.OutOfMemoryError("CUDA out of memory")

    np.testing.assert_allclose(train("small", watch=small_memory), train("large"), atol=1e-5)


def test_divergence_is_refused_and_not_cached(refused):
    with refused("diverged", "domain.learning_rate"):
        train("key", replace(RECIPE, learning_rate=1e30))
    assert not (cache_folder() / "models" / "key.pt").exists()


def test_running_out_of_memory_in_the_optimizers_step_is_a_refusal(monkeypatch, refused):
    def step(*_, **__):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    monkeypatch.setattr(torch.optim.AdamW, "step", step)
    with refused("out_of_memory", "training line", "smaller domain.model"):
        train("key")
