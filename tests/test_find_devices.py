"""Half precision and the memory of `find_schedule`, on the CPU and on CUDA if there is any."""

import gc
import math
import weakref

import lightning
import numpy as np
import pytest
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook

from bfo_tune import Length, Search, huggingface
from bfo_tune import lightning as bfo_lightning
from tests import modules, trainers
from tests.updates import recorded, weights

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="It needs a CUDA device.")


def widened(model):
    """Give a model so many weights that they and Adam's moments take most of a run's memory."""
    layers = [torch.nn.Linear(2048, 2048) for _ in range(4)]
    model.first = torch.nn.Sequential(torch.nn.Linear(4, 2048), *layers, torch.nn.Linear(2048, 4))
    return model


def with_trainer(folder, precision=None, change=lambda model: model, **options):
    """Return the model, and functions that search and that train on the GPU."""
    torch.manual_seed(0)
    options |= {precision: True} if precision else {}
    trainer = trainers.make(
        folder, parts={"model": change(trainers.Net())}, use_cpu=False, **options
    )
    return trainer.model, lambda **terms: huggingface.find_schedule(trainer, **terms), trainer.train


def with_lightning(folder, precision=None, change=lambda model: model):
    mode = {None: "32-true", "fp16": "16-mixed", "bf16": "bf16-mixed"}[precision]
    trainer = modules.make(lightning, accelerator="cuda", devices=1, precision=mode)
    model, data = change(modules.Module(optimizer=torch.optim.Adam)), modules.loaders()
    return (
        model,
        lambda **terms: bfo_lightning.find_schedule(trainer, model, **terms, **data),
        lambda: trainer.fit(model, **data),
    )


@needs_cuda
@pytest.mark.parametrize("host", [with_trainer, with_lightning])
@pytest.mark.parametrize("precision", ["fp16", "bf16"])
def test_a_search_in_half_precision_trains_and_leaves_the_weights(host, precision, tmp_path):
    model, search, train = host(tmp_path, precision)
    before = weights(model)
    found = search(budget=4, seed=0, path=tmp_path / "search")
    trials = Search.load(tmp_path / "search" / "search.json").trials
    values = [trial.value for trial in trials if trial.state == "complete"]
    assert weights(model) == before and len(set(values)) == len(values) > 3
    with recorded() as runs:
        train()
    # A scaler may skip updates, and Trainer's own schedules read the curve half a step sooner.
    curve = found.params["lr"]
    gaps = np.abs(np.array(runs[0])[:, None] - curve(np.arange(32) / 32)).min(axis=1)
    assert len(gaps) >= 8 and gaps.max() <= 1e-4 * curve.peak
    assert all(math.isfinite(weight.norm()) for weight in model.parameters())


def peak_memory(action):
    gc.collect()
    torch.cuda.reset_peak_memory_stats()
    action()
    return torch.cuda.max_memory_allocated()


@needs_cuda
@pytest.mark.parametrize("host", [with_trainer, with_lightning])
def test_twenty_trials_take_the_gpu_memory_of_one_run(host, tmp_path):
    one_run = peak_memory(host(tmp_path, change=widened)[2])
    search = host(tmp_path, change=widened)[1]
    terms = {"budget": 20, "space": {"steps": Length(8, 16)}, "path": tmp_path / "search"}
    assert peak_memory(lambda: search(seed=0, **terms)) < 1.1 * one_run
    assert len(Search.load(tmp_path / "search" / "search.json").trials) >= 20


@needs_cuda
def test_a_paged_optimizer_gives_its_buffers_back(tmp_path):
    bitsandbytes = pytest.importorskip("bitsandbytes")
    _, search, train = with_trainer(tmp_path, change=widened, optim="paged_adamw_32bit")
    registry = bitsandbytes.functional.GlobalPageManager.get_instance().paged_tensors
    before, (free, _) = len(registry), torch.cuda.mem_get_info()
    search(budget=4, seed=0)
    one_trials_buffers = 2 * 4 * 4 * 2048**2
    assert len(registry) == before and free - torch.cuda.mem_get_info()[0] < 3 * one_trials_buffers
    assert train().global_step == 16


@needs_cuda
def test_a_new_model_from_model_init_trains_on_the_gpu(tmp_path):
    parts = {"model": None, "model_init": lambda: trainers.Net()}
    trainer, devices = trainers.make(tmp_path, parts=parts, use_cpu=False), set()
    trainer.train()

    def note_device(optimizer, *args):
        devices.add(optimizer.param_groups[0]["params"][0].device.type)

    with register_optimizer_step_pre_hook(note_device):
        huggingface.find_schedule(trainer, budget=1, seed=0)
    assert devices == {"cuda"} and all(weight.is_cuda for weight in trainer.model.parameters())


@pytest.mark.parametrize("host", ["trainer", "lightning"])
def test_no_trial_starts_while_the_optimizer_of_another_is_alive(host, tmp_path):
    alive, most = weakref.WeakSet(), []

    def count(optimizer, *args):
        alive.add(optimizer)
        most.append(len(alive))

    with register_optimizer_step_pre_hook(count):
        if host == "trainer":
            huggingface.find_schedule(trainers.make(tmp_path), budget=0.5, seed=0)
        else:
            model = modules.Module(optimizer=torch.optim.Adam)
            bfo_lightning.find_schedule(modules.make(), model, budget=0.5, **modules.loaders())
    assert most == [1] * 8 and not alive
