"""Give back the memory of a trial, so that a search needs no more than one run does."""

import ctypes
import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch


@contextmanager
def released_memory() -> Iterator[None]:
    """Free what the block has allocated on an accelerator and no longer refers to."""
    # The items are kept beside their ids, so that no id is reused.
    before = {id(item): item for registry in _registries() for item in registry}
    try:
        yield
    finally:
        for registry in _registries():
            added = [item for item in registry if id(item) not in before]
            registry[:] = [item for item in registry if id(item) in before]
            _free_pages([item for item in added if getattr(item, "is_paged", False)])
        # A trainer, its optimizer and their hooks refer to each other, so only a collection frees
        # them. Python starts one by the count of objects, and takes no account of their size.
        gc.collect()
        if torch.cuda.is_initialized():
            torch.cuda.empty_cache()


@contextmanager
def parked(tensors: Iterable[torch.Tensor]) -> Iterator[None]:
    """Keep tensors that the block does not use on the CPU, and move them back afterwards."""
    devices = {tensor: tensor.device for tensor in tensors if not (tensor.is_cpu or tensor.is_meta)}
    try:
        for tensor in devices:
            tensor.data = tensor.data.cpu()
        yield
    finally:
        for tensor, device in devices.items():
            tensor.data = tensor.data.to(device)


def _registries() -> list[list[Any]]:
    """Return the global lists in which bitsandbytes keeps paged buffers and optimized modules."""
    bitsandbytes = sys.modules.get("bitsandbytes")
    if bitsandbytes is None:
        return []
    return [
        bitsandbytes.functional.GlobalPageManager.get_instance().paged_tensors,
        bitsandbytes.optim.GlobalOptimManager.get_instance().module_weight_config_triple,
    ]


def _free_pages(buffers: list[torch.Tensor]) -> None:
    """Free CUDA's managed memory under these buffers. Neither bitsandbytes nor PyTorch owns it."""
    if not buffers or not torch.cuda.is_initialized():
        return
    torch.cuda.synchronize()
    library = sys.modules["bitsandbytes"].functional.lib._lib
    if free := getattr(library, "cudaFree", None):  # ROCm's build has no such function.
        for buffer in buffers:
            free(ctypes.c_void_p(buffer.data_ptr()))
