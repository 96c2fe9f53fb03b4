"""Keep the processes of a distributed run together when a trial fails in only some of them.

A process that has raised an exception never joins the next collective operation, so the others
would wait in it. During a trial, every collective is therefore preceded by a roll call on a channel
of its own. A process that has failed answers the next roll call with that news, and all others then
leave the trial too.

A roll call is made only where all processes must meet in any case. Anywhere else, it would block a
healthy run whose processes have different numbers of batches.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakSet

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

T = TypeVar("T")

# The methods of a process group that are collectives. Their names vary with PyTorch's version.
_COLLECTIVE = re.compile(
    r"_?(all_?(gather|reduce|to_?all)|barrier|broadcast|gather|reduce|scatter)"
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
        self._channel: Any = None
        if self._count > 1:
            # Gloo works on the CPU, so a roll call does not wait for an accelerator.
            self._channel = dist.new_group(backend="gloo", timeout=_timeout())
        # The `DistributedDataParallel` wrappers that the present block has built, and has trained.
        self._built: WeakSet[Any] = WeakSet()
        self._trained: WeakSet[Any] = WeakSet()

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
            stack.callback(self._release_wrappers)
            for owner, name in _collectives():
                stack.enter_context(_preceded(owner, name, self._before_collective))
            stack.enter_context(_preceded(DistributedDataParallel, "__init__", self._built.add))
            stack.enter_context(_preceded(DistributedDataParallel, "forward", self._before_forward))
            try:
                yield
                self._roll_call()
            except Exception:
                if not self.other_failed:
                    self._any_failed(here=True)
                # A wrapper that the user built outlives the trial, and must forget its gradients.
                for wrapper in self._trained - self._built:
                    wrapper.reducer._reset_state()
                raise

    def _any_failed(self, here: bool) -> bool:
        """Tell the others whether the block has failed here, and learn whether it has anywhere."""
        with torch.inference_mode(False):  # Gloo's threads cannot write to an inference tensor.
            failures = torch.tensor([int(here)], device="cpu")
            dist.all_reduce(failures, group=self._channel)
        return bool(failures)

    def _roll_call(self) -> None:
        self.other_failed = self.other_failed or self._any_failed(here=False)
        if self.other_failed:
            raise RuntimeError("The trial has failed in another process.")

    def _before_collective(self, group: Any) -> None:
        is_subgroup = isinstance(group, dist.ProcessGroup) and group.size() < self._count
        if group is not self._channel and not is_subgroup:
            self._roll_call()

    def _before_forward(self, wrapper: Any) -> None:
        """Cover the collectives that a wrapper's reducer makes outside Python."""
        if not torch.is_grad_enabled():
            return
        # Soon after it is built or reset, it agrees with the others on new buckets of gradients.
        rebuilds = wrapper.static_graph or not wrapper.find_unused_parameters
        is_about_to_rebuild = rebuilds and not wrapper._has_rebuilt_buckets
        if is_about_to_rebuild or wrapper not in self._built:
            self._before_collective(wrapper.process_group)
        if wrapper not in self._trained:
            from torch.distributed.algorithms.ddp_comm_hooks.default_hooks import allreduce_hook

            self._trained.add(wrapper)
            # The hook moves the reduction of gradients into Python, where a roll call precedes it.
            with suppress(RuntimeError):  # A wrapper that has a hook already takes no other.
                wrapper.register_comm_hook(wrapper.process_group, allreduce_hook)

    def _release_wrappers(self) -> None:
        """Keep a wrapper that still waits for gradients from reducing those of the next run."""
        for wrapper in self._built & self._trained:
            wrapper._remove_autograd_hooks()
        self._built.clear()
        self._trained.clear()


def _collectives() -> list[tuple[Any, str]]:
    """Return the owner and name of each function through which Python starts a collective."""
    methods = [name for name in vars(dist.ProcessGroup) if _COLLECTIVE.match(name)]
    return [
        *((dist.ProcessGroup, name) for name in methods),
        (dist, "_broadcast_coalesced"),
        (dist, "_verify_params_across_processes"),
        (torch._C._distributed_c10d.Reducer, "_delay_all_reduce"),
    ]


@contextmanager
def _preceded(owner: Any, name: str, action: Callable[[Any], None]) -> Iterator[None]:
    """Make a function of a class or module first call `action` with its first argument."""
    descriptor = vars(owner)[name]
    function = getattr(owner, name)

    @wraps(function)
    def call(first: Any, /, *args: Any, **kwargs: Any) -> Any:
        action(first)
        return function(first, *args, **kwargs)

    setattr(owner, name, call)
    try:
        yield
    finally:
        setattr(owner, name, descriptor)


def _timeout() -> timedelta | None:
    """Return how long the user lets a process wait for the others, if their backend tells."""
    world: Any = dist.group.WORLD
    with suppress(AttributeError, IndexError, RuntimeError):
        backend = world._get_backend(world._device_types[0])
        timeout: timedelta = backend.options._timeout
        return timeout
    return None
