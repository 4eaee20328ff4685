import pytest

from harness_plugins.inference import Device, choose_device

torch = pytest.importorskip("torch")


@pytest.fixture
def machine(monkeypatch):
    def pretend(gpus=0, capability=8, mps=False):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda name: (capability, 0))
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)

    return pretend


@pytest.mark.parametrize(
    ("hardware", "expected"),
    [
        ({"gpus": 1, "mps": True}, Device("cuda", "bf16")),
        ({"gpus": 1, "capability": 7}, Device("cuda", "fp16")),
        ({"mps": True}, Device("mps", "fp16")),
        ({}, Device("cpu", "fp32")),
    ],
)
def test_auto_prefers_cuda_then_mps_and_mixes_precision_on_a_gpu(machine, hardware, expected):
    machine(**hardware)
    assert choose_device() == expected


def test_a_chosen_device_is_used_if_present_and_refused_if_not(machine, refused):
    machine(gpus=2)
    assert choose_device("cuda:1", "fp32") == Device("cuda:1", "fp32")
    with refused("no_device", "cuda:2"):
        choose_device("cuda:2")


@pytest.mark.parametrize(("device", "precision"), [("gpu", "auto"), ("cpu", "half")])
def test_a_misspelt_setting_lists_the_choices(device, precision, refused):
    with refused("unknown_name", "Choose from: auto"):
        choose_device(device, precision)


@pytest.mark.parametrize(("precision", "dtype"), [("fp32", torch.float32), ("bf16", torch.bfloat16)])
def test_autocast_computes_in_the_chosen_precision(precision, dtype):
    with choose_device("cpu", precision).autocast():
        assert (torch.ones(2, 2) @ torch.ones(2, 2)).dtype == dtype


def test_under_the_gpu_launcher_a_job_without_a_gpu_fails_unless_it_asks_for_the_cpu(machine, cli, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    machine()
    (tmp_path / "ratings.csv").write_text(
        "userId,movieId,rating\n" + "".join(f"{at},1,5\n" for at in range(20))
    )
    (tmp_path / "movies.csv").write_text("movieId,title,genres\n1,A,War\n")
    # Without -m the job runs in this process, under the launcher's settings.
    job = ["task=trace", "domain=movielens", "domain.path=.", "hydra/launcher=slurm_gpu"]
    ran = cli(*job)
    assert ran.status == 2 and "no device cuda" in ran.err and "CUDA" in ran.err
    assert cli(*job, "domain.device=cpu").status == 0
