"""One call that finds a schedule for any `Trainer`."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import torch
from transformers import Trainer, set_seed

from bfo_tune._find.memory import parked
from bfo_tune._find.randomness import kept_random_state
from bfo_tune._find.search import Terms, find
from bfo_tune._find.snapshot import unrestorable
from bfo_tune._find.tuning import Tuning
from bfo_tune.huggingface._host import TrainerHost
from bfo_tune.huggingface._optimizers import list_parameters
from bfo_tune.huggingface._searchable import why_fixed
from bfo_tune.huggingface._tuned import follow
from bfo_tune.space import Choice, Float, Int, Space, checked_space
from bfo_tune.summary import Summary

# The prefixes of the arguments that reach the training only through the optimizer.
_OF_THE_OPTIMIZER = ("weight_decay", "adam_", "optim")


def find_schedule(
    trainer: Trainer,
    *,
    budget: float = 4,
    confirm: int = 0,
    shape: str = "decreasing",
    space: Space | None = None,
    path: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    roles: Mapping[str, str | None] | None = None,
) -> Summary:
    """Search the learning-rate schedule of a trainer, and make its `train()` follow the result.

    The length, the warm-up and the baseline come from the trainer, and the peak is searched within
    a factor of 100 of its own. Each trial starts from the present weights, with its own seed, and
    is scored after its last step by `metric_for_best_model`, or else the loss or the reward.
    Afterwards the training arguments state the result, and all else is as it was.
    `restore_schedule` undoes that. Call it in every process.

    Args:
        trainer: A `Trainer` or an instance of any subclass, which can `evaluate()`.
        budget: The most that the search may cost, in full runs.
        confirm: How many further full runs of the choice, and of the baseline, give a verdict.
        shape: The shape of the curve after its warm-up, as in a `Schedule`.
        space: Other training arguments to search, such as `{"weight_decay": Float(0, 0.3)}`.
            They are then set to their recommended values. A `Schedule` under "lr" or a `Length`
            under "steps" replaces the default one.
        path: A folder in which the search is saved after each trial, and from which a repeated call
            resumes. Its subfolder "recommended" gets the model of the recommended full run, unless
            the recommendation is untested.
        seed: The same seed and set-up give the same trials.
        roles: The role of any argument in `space` whose name does not tell, as in `Search`.

    Returns:
        The summary. Its params are "lr", "steps" and the names in `space`.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If the set-up cannot be searched, or `path` holds another set-up's search.
    """
    space = checked_space(space) if space else {}
    searched = {name: space[name] for name in space if name not in ("lr", "steps")}
    _check_trainer(trainer)
    list_parameters(trainer)
    with _next_model(trainer) as model:
        host = TrainerHost(trainer, model, list(searched))
        host.find_batch_size()
        for name, variable in searched.items():
            _check_searched(host, name, variable)
        summary, groups = find(host, Terms(budget, confirm, shape, space, path, seed, roles))
        arguments = {name: summary.params[name] for name in searched}
        tuning = host.with_batch_size(Tuning(summary.params["lr"], groups, arguments))
        steps = host.length(tuning)
        schedule = host.as_own_schedule(tuning, steps)
    follow(trainer, tuning, steps, schedule)
    return replace(summary, params={**summary.params, "steps": steps})


@contextmanager
def _next_model(trainer: Any) -> Iterator[torch.nn.Module]:
    """Yield the model that the next `train()` would start from, on its device."""
    has_untrained_model = trainer.model is not None and not trainer.state.global_step
    if has_untrained_model or not trainer.model_init:
        yield trainer.model
        return
    with kept_random_state():
        set_seed(trainer.args.seed)
        model = trainer.call_model_init()
    # The next `train()` would drop the last one's model and optimizer, so trials get their room.
    with parked(_tensors_of_last_run(trainer) - set(model.parameters())):
        if trainer.place_model_on_device:
            trainer._move_model_to_device(model, trainer.args.device)
        yield model


def _tensors_of_last_run(trainer: Any) -> set[torch.Tensor]:
    """Return the weights and the optimizer's state that a trainer still holds."""
    tensors: set[torch.Tensor] = set()
    if trainer.model is not None:
        tensors.update(trainer.model.parameters())
    for state in getattr(trainer.optimizer, "state", {}).values():
        tensors.update(value for value in state.values() if isinstance(value, torch.Tensor))
    return tensors


def _check_trainer(trainer: Any) -> None:
    """Refuse what cannot be searched, as far as the arguments show it."""
    if not isinstance(trainer, Trainer):
        raise TypeError(f"trainer must be a Hugging Face Trainer, got {trainer!r:.80}.")
    if trainer.is_deepspeed_enabled or trainer.is_fsdp_enabled or trainer.is_fsdp_xla_enabled:
        sharder = "DeepSpeed" if trainer.is_deepspeed_enabled else "FSDP"
        raise unrestorable(f"{sharder} shards the weights")
    if "layerwise" in trainer.args.optim or "lomo" in trainer.args.optim:
        raise unrestorable("a layer-wise or LOMO optimizer updates the weights from its own hooks")


def _check_searched(host: TrainerHost, name: str, variable: Any) -> None:
    """Refuse to search a training argument whose value would not reach the training."""
    if not isinstance(variable, Float | Int | Choice):
        raise TypeError(f"space[{name!r}] must be a Float, Int or Choice, got {variable}.")
    cause = why_fixed(host.trainer, name)
    if cause is None and name.startswith(_OF_THE_OPTIMIZER):
        values = variable.options if isinstance(variable, Choice) else (variable.low, variable.high)
        first, *others = (host.optimizer_settings({name: value}) for value in values)
        if others and all(settings == first for settings in others):
            cause = "its optimizer does not take it from the arguments"
    if cause is not None:
        raise ValueError(f"Searching {name!r} would have no effect on this trainer: {cause}.")
