"""A snapshot undoes a run, whatever kind of object holds its state."""

import itertools
import logging
import queue
import random
import threading
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.nn.utils import parametrize
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

from bfo_tune._find import snapshot, undo
from bfo_tune._find.snapshot import Snapshot

AVERAGE = None
LOSSES = []


def taken(model, *others, data=(), skip=(), spare_frozen=False):
    return Snapshot(model, *others, data=data, skip=skip, spare_frozen=spare_frozen)


def with_attribute(value):
    model = torch.nn.Linear(2, 2)
    model.held = value
    return model


class Plain:
    def __init__(self, item):
        self.item = item

    def get(self):
        return self.item


class Slotted:
    __slots__ = ("item", "later")

    def __init__(self, item):
        self.item = item


@dataclass(frozen=True)
class Frozen:
    items: list = field(default_factory=list)


def enclosed(item):
    return lambda: item


def by_default(item):
    def get(item=item):
        return item

    return get


# How to put an item into each kind of holder, and how to get it out again.
HOLDERS = {
    "plain object": (Plain, lambda holder: holder.item),
    "slots": (Slotted, lambda holder: holder.item),
    "dataclass": (lambda item: Frozen([item]), lambda holder: holder.items[0]),
    "namespace": (lambda item: SimpleNamespace(item=item), lambda holder: holder.item),
    "tuple": (lambda item: (item,), lambda holder: holder[0]),
    "deque": (lambda item: deque([item], maxlen=2), lambda holder: holder[0]),
    "dict": (lambda item: {"key": item}, lambda holder: holder["key"]),
    "partial": (lambda item: partial(print, end=item), lambda holder: holder.keywords["end"]),
    "method": (lambda item: Plain(item).get, lambda holder: holder()),
    "closure": (enclosed, lambda holder: holder()),
    "default": (by_default, lambda holder: holder()),
}


@pytest.mark.parametrize("seed", range(30))
def test_a_tensor_is_restored_behind_any_chain_of_holders(seed, no_collection):
    names = random.Random(seed).choices(list(HOLDERS), k=4)
    holder = tensor = torch.zeros(3)
    for name in names:
        holder = HOLDERS[name][0](holder)
    model = with_attribute(holder)
    with taken(model).isolated():
        tensor.add_(1)
    assert not tensor.any(), names
    for name in reversed(names):
        holder = HOLDERS[name][1](holder)
    assert holder is tensor


@pytest.mark.parametrize(
    ("build", "change", "read"),
    [
        (lambda: [1, 2], list.reverse, list),
        (lambda: {1, 2}, set.clear, set),
        (lambda: deque([1, 2], maxlen=2), lambda x: x.append(3), list),
        (lambda: OrderedDict(a=1, b=2), lambda x: x.move_to_end("a"), list),
        (lambda: Counter(a=1), lambda x: x.update("ab"), dict),
        (lambda: defaultdict(list), lambda x: x["a"].append(1), dict),
        (lambda: np.zeros(2), lambda x: x.fill(1), np.ndarray.tolist),
        (lambda: Slotted(1), lambda x: setattr(x, "later", 2), lambda x: hasattr(x, "later")),
        (lambda: Plain(1), lambda x: setattr(x, "__dict__", {}), lambda x: dict(vars(x))),
        (lambda: random.Random(0), lambda x: x.random(), lambda x: x.getstate()),
        (lambda: np.random.RandomState(0), lambda x: x.rand(), lambda x: x.rand()),
        (lambda: np.random.default_rng(0), lambda x: x.random(), lambda x: x.random()),
        (torch.Generator, lambda x: x.manual_seed(1), lambda x: x.get_state().tolist()),
        (lambda: torch.zeros(2), lambda x: x.resize_(5).fill_(1), torch.Tensor.tolist),
        (lambda: torch.zeros(1).expand(3), lambda x: x[0].add_(1), torch.Tensor.tolist),
        (lambda: torch.eye(2).to_sparse(), lambda x: x.mul_(2), lambda x: x.to_dense().tolist()),
    ],
)
def test_each_kind_of_state_is_restored(build, change, read, no_collection):
    model = with_attribute(build())
    saved = taken(model)
    for _ in range(2):
        with saved.isolated():
            change(model.held)
            assert read(model.held) != read(build())
    assert read(model.held) == read(build())


def test_what_a_run_does_to_a_module_is_undone(no_collection):
    model, calls = torch.nn.Sequential(torch.nn.Linear(2, 2), torch.nn.BatchNorm1d(2)), []
    with torch.inference_mode():  # As an earlier validation leaves a metric's state.
        model.total = torch.zeros(1)
    before, weight = {name: x.clone() for name, x in model.state_dict().items()}, model[0].weight
    with taken(model).isolated():
        weight.register_hook(calls.append)
        weight.register_post_accumulate_grad_hook(calls.append)
        parametrize.register_parametrization(model[1], "weight", torch.nn.Tanh())
        model.double()(torch.randn(4, 2).double()).sum().backward()
        model.eval().requires_grad_(False)
        with torch.inference_mode():
            model.total += 1
    assert type(model[1]) is torch.nn.BatchNorm1d and model.training and model.total == 0
    assert model[0].weight is weight and weight.requires_grad and weight.grad is None
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    calls.clear()
    model(torch.randn(4, 2)).sum().backward()
    assert not calls


@pytest.mark.parametrize("start", [None, {}, {"weight": torch.zeros(1)}, Plain(None)])
def test_a_scripts_variables_are_restored_if_they_hold_tensors(start, monkeypatch, no_collection):
    class Model(torch.nn.Linear):
        shared = torch.zeros(1)

        def step(self):
            global AVERAGE
            AVERAGE = {} if AVERAGE is None else AVERAGE
            (AVERAGE if isinstance(AVERAGE, dict) else vars(AVERAGE))["weight"] = torch.ones(1)
            Model.shared = Model.shared + 1
            LOSSES.append(0.5)

    monkeypatch.setitem(globals(), "AVERAGE", start)
    monkeypatch.setitem(globals(), "LOSSES", [])
    model, before = Model(1, 1), repr(getattr(start, "__dict__", start))
    with taken(model).isolated():
        model.step()
    assert AVERAGE is start and repr(getattr(start, "__dict__", start)) == before
    assert Model.shared == 0 and LOSSES == [0.5]


def test_the_place_in_the_data_is_restored_but_examples_are_not_copied(monkeypatch, no_collection):
    class Stream(IterableDataset):
        def __init__(self):
            self.order, self.position = torch.arange(4), 0

        def __iter__(self):
            self.order.copy_(self.order.flip(0))
            self.position += 1
            return iter(self.order)

    stream, examples, copied, copy = Stream(), torch.zeros(1000), [], undo.of_values
    monkeypatch.setattr(snapshot, "_DATA_BYTES", 100)
    monkeypatch.setattr(undo, "of_values", lambda item: copied.append(item) or copy(item))
    loaders = [DataLoader(stream), DataLoader(TensorDataset(examples))]
    with taken(torch.nn.Identity(), data=loaders).isolated():
        list(loaders[0])
    assert stream.position == 0 and stream.order.tolist() == [0, 1, 2, 3]
    assert not any(item is examples for item in copied)


def test_a_frozen_average_is_copied_beside_a_large_frozen_base(monkeypatch, no_collection):
    monkeypatch.setattr(snapshot, "_FROZEN_BYTES", 0)
    model = with_attribute(Plain(torch.nn.Linear(2, 2).requires_grad_(False)))
    model.base = torch.nn.Linear(3, 3).requires_grad_(False)
    average = model.held.item.weight
    before = average.clone()
    with taken(model, spare_frozen=True).isolated():
        average.lerp_(model.weight.detach(), 0.5)
    assert torch.equal(average, before)


def test_what_mirrors_the_outside_is_left_alone(tmp_path, no_collection):
    with (tmp_path / "log").open("w") as file:
        held = SimpleNamespace(queue=queue.Queue(), lock=threading.Lock(), file=file, count=0)
        held.logger, held.tracker = logging.getLogger("test_find_snapshot"), Plain([])
        with taken(with_attribute(held), skip=[held.tracker]).isolated():
            held.queue.put(1)
            held.tracker.item.append(1)
            held.count += 1
    assert held.queue.get_nowait() == 1 and held.tracker.item == [1] and held.count == 0


@pytest.mark.parametrize(
    "iterator", [(x for x in range(3)), itertools.cycle([1]), iter(DataLoader([1, 2]))]
)
def test_an_iterator_that_trials_would_use_up_is_refused(iterator):
    with pytest.raises(ValueError, match=r"cannot be restored.*Plain\.item is an iterator"):
        taken(with_attribute(Plain(iterator)))
    with pytest.raises(ValueError, match=r"cannot be restored.*the data is an iterator"):
        taken(torch.nn.Identity(), data=[iterator])


def test_buffers_that_a_paged_optimizer_has_registered_are_let_go(no_collection):
    bitsandbytes = pytest.importorskip("bitsandbytes")
    registry = bitsandbytes.functional.GlobalPageManager.get_instance().paged_tensors
    registry.append(own := torch.zeros(1))
    with taken(torch.nn.Identity()).isolated():
        registry.append(torch.zeros(1))
    assert len(registry) == 1 and registry.pop() is own
