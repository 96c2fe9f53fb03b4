"""Undo a training run: put back the weights, the trainer's attributes and the random state."""

import logging
import os
import random
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch
from torch.optim.optimizer import register_optimizer_step_pre_hook

from bfo_tune._frameworks.inputs import is_a

# Instances of these packages' classes hold the state of training, and so do their subclasses'.
_PACKAGES = {"torch", "transformers", "accelerate", "lightning", "pytorch_lightning"}
# These hold data, or describe processes that outlive a trial.
_LEFT_ALONE = {"Dataset", "DataLoader", "LightningDataModule", "_Launcher", "ClusterEnvironment"}


class Snapshot:
    """The state of a model and of the objects that train it.

    It records the contents of each dict, list and set that the objects' attributes lead to, and
    keeps one copy of each tensor on the CPU. Restoring is done in place, so the user's references
    stay valid.

    Args:
        model: The model.
        others: The trainer, and anything else to restore.
        skip: Objects that are not to be looked into, such as data sets.
        frozen: Whether to copy frozen parameters too. If not, one is copied only when an optimizer
            is about to update it.

    Raises:
        ValueError: If a weight has no values here that could be copied.
    """

    def __init__(self, model: Any, *others: Any, skip: Iterable[Any] = (), frozen: bool) -> None:
        for name, weight in model.named_parameters():
            absent = weight.is_meta or is_a(weight, "UninitializedParameter", "DTensor")
            if absent and (weight.requires_grad or frozen):
                raise unrestorable(f"{name!r} is lazy (run one batch first), sharded or offloaded")
        self.model, items = model, list(_reachable([model, *others], skip))
        self._containers = [(x, _contents(x)) for x in items if isinstance(x, dict | list | set)]
        self._generators = {x: x.get_state() for x in items if isinstance(x, torch.Generator)}
        tensors = [x for x in items if _is_state(x) and not x.is_meta]
        self._tensors = {x: (x.data, x.grad, x.requires_grad) for x in tensors}
        # A frozen parameter is known by its first values, which show if it changes after all.
        spared = [x for x in tensors if isinstance(x, torch.nn.Parameter) and not x.requires_grad]
        self._samples = {} if frozen else {weight: _sample(weight) for weight in spared}
        self._copies = {x: _copy(x) for x in self._tensors if x not in self._samples}

    @contextmanager
    def isolated(self) -> Iterator[str]:
        """Undo whatever the block does, and mute its progress messages. Yields a scratch folder."""
        with kept_random_state() as stack, register_optimizer_step_pre_hook(self._copy_unfrozen):
            stack.callback(self._restore)
            stack.callback(logging.disable, muted := logging.root.manager.disable)
            logging.disable(max(muted, logging.INFO))
            yield stack.enter_context(TemporaryDirectory())

    def _copy_unfrozen(self, optimizer: torch.optim.Optimizer, *args: Any) -> None:
        for weight in (weight for group in optimizer.param_groups for weight in group["params"]):
            if weight.grad is not None and self._samples.pop(weight, None) is not None:
                self._copies[weight] = _copy(weight)

    def _restore(self) -> None:
        for container, contents in self._containers:
            if _identities(container) != _identities(contents):  # Some refuse any change.
                container.clear()
                (container.extend if isinstance(container, list) else container.update)(contents)
        for generator, state in self._generators.items():
            generator.set_state(state)
        for tensor, (storage, gradient, needs_gradient) in self._tensors.items():
            tensor.grad, tensor.data = None, storage
            tensor.grad, tensor.requires_grad = gradient, needs_gradient
            # An expanded view cannot be written.
            if tensor in self._copies and (tensor.is_sparse or 0 not in tensor.stride()):
                storage.copy_(self._copies[tensor])
        if any(_sample(weight) != sample for weight, sample in self._samples.items()):
            raise unrestorable("frozen ones have changed, and have no copy. Load the model again")


def unrestorable(cause: str) -> ValueError:
    """Return the error for a set-up whose trials cannot be undone."""
    remedy = "To build the model anew in each trial, use Search or hyperparameter_search."
    return ValueError(f"The weights cannot be restored after a trial, because {cause}. {remedy}")


def kept_random_state() -> ExitStack:
    """Return a context that puts back the random state of Python, NumPy, PyTorch and Lightning."""
    stack = ExitStack()
    stack.callback(random.setstate, random.getstate())
    stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
    stack.callback(torch.set_rng_state, torch.get_rng_state())
    for gpus in (torch.cuda, torch.xpu, torch.mps):
        for number in range(gpus.device_count()):
            stack.callback(gpus.set_rng_state, gpus.get_rng_state(number), number)
    for name in ("PL_GLOBAL_SEED", "PL_SEED_WORKERS"):
        stack.callback(os.environ.update, {name: os.environ[name]} if name in os.environ else {})
        stack.callback(os.environ.pop, name, None)
    return stack


def _reachable(waiting: list[Any], skip: Iterable[Any]) -> Iterator[Any]:
    """Yield each object that these lead to, once. Attributes are yielded as their dict."""
    seen = {id(item): item for item in skip}
    while waiting:
        if id(item := waiting.pop()) not in seen:
            yield seen.setdefault(id(item), item)
            if isinstance(item, dict | list | tuple):
                waiting += item.values() if isinstance(item, dict) else item
            packages = {kind.__module__.partition(".")[0] for kind in type(item).__mro__}
            if packages & _PACKAGES and hasattr(item, "__dict__") and not is_a(item, *_LEFT_ALONE):
                waiting.append(vars(item))


def _is_state(item: Any) -> bool:
    """Whether `item` is a tensor that training could change. A quantized weight is not."""
    plain = type(item) in (torch.Tensor, torch.nn.Parameter)
    return isinstance(item, torch.Tensor) and (plain or item.requires_grad) and item.is_leaf


def _contents(container: Any) -> Any:
    return dict(container.items()) if isinstance(container, dict) else list(container)


def _identities(container: Any) -> list[int]:
    values = container.values() if isinstance(container, dict) else ()
    return [id(item) for item in (*container, *values)]


def _copy(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.detach().to("cpu", copy=True)


def _sample(tensor: torch.Tensor) -> str:
    return str(tensor.detach().flatten()[:64].tolist())  # As text, NaN equals itself.
