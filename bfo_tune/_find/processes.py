"""Keep the processes of a distributed run together when a trial fails in only some of them.

A process that has raised an exception never joins the next collective operation, so the others
would wait in it. During a trial, every collective is therefore preceded by a roll call on a channel
of its own. A process that has failed answers the next roll call with that news, and all others then
leave the trial too.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakSet

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

T = TypeVar("T")

_COLLECTIVES = (
    *("all_gather", "all_gather_into_tensor", "all_gather_object", "all_reduce", "barrier"),
    *("broadcast", "broadcast_object_list", "_broadcast_coalesced", "gather", "gather_object"),
    *("reduce", "scatter", "scatter_object_list"),
)


class Processes:
    """The processes that train together. With only one, its methods do nothing.

    Attributes:
        rank: The number of this process.
        other_failed: Whether the last trial ended here because it had failed in another process.
    """

    def __init__(self) -> None:
        is_distributed = dist.is_available() and dist.is_initialized()
        self._count = dist.get_world_size() if is_distributed else 1
        self.rank = dist.get_rank() if is_distributed else 0
        self.other_failed = False
        # Gloo works on the CPU, so a roll call does not wait for an accelerator.
        self._channel: Any = dist.new_group(backend="gloo") if self._count > 1 else None
        self._hooked: WeakSet[torch.nn.Module] = WeakSet()

    def close(self) -> None:
        if self._channel is not None:
            dist.destroy_process_group(self._channel)

    def gather(self, value: T) -> list[T]:
        """Return the value of each process."""
        values = [value] * self._count
        if self._channel is not None:
            dist.all_gather_object(values, value, group=self._channel)
        return values

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run a block in all processes. If it raises in one of them, it raises in all."""
        self.other_failed = False
        if self._channel is None:
            yield
            return
        with ExitStack() as stack:
            for name in _COLLECTIVES:
                stack.callback(setattr, dist, name, collective := getattr(dist, name))
                setattr(dist, name, self._after_roll_call(collective))
            hooks = torch.nn.modules.module
            stack.enter_context(hooks.register_module_forward_pre_hook(self._before_forward))
            try:
                yield
                self._roll_call()
            except Exception:
                if not self.other_failed:
                    self._any_failed(here=True)
                raise

    def _any_failed(self, here: bool) -> bool:
        failures = torch.tensor([int(here)], device="cpu")
        dist.distributed_c10d.all_reduce(failures, group=self._channel)
        return bool(failures)

    def _roll_call(self) -> None:
        self.other_failed = self.other_failed or self._any_failed(here=False)
        if self.other_failed:
            raise RuntimeError("The trial has failed in another process.")

    def _after_roll_call(self, collective: Callable[..., Any]) -> Callable[..., Any]:
        is_python = inspect.isfunction(collective)

        @wraps(collective)
        def call(*args: Any, **kwargs: Any) -> Any:
            if is_python:
                group = inspect.signature(collective).bind(*args, **kwargs).arguments.get("group")
            else:
                group = args[0]
            if group is None or dist.get_world_size(group) == self._count:
                self._roll_call()
            return collective(*args, **kwargs)

        return call

    def _before_forward(self, module: torch.nn.Module, inputs: Any) -> None:
        """Cover the collectives that `DistributedDataParallel` makes outside Python."""
        if not isinstance(module, DistributedDataParallel) or not torch.is_grad_enabled():
            return
        self._roll_call()
        if module not in self._hooked:
            from torch.distributed.algorithms.ddp_comm_hooks.default_hooks import allreduce_hook

            self._hooked.add(module)
            with suppress(RuntimeError):  # It has a hook of the user's, and takes only one.
                module.register_comm_hook(module.process_group, allreduce_hook)
