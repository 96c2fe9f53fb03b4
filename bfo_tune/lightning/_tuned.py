"""Make a module follow a curve and say so in its hyperparameters, and undo that."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch

from bfo_tune._find.tuning import TunedLR, Tuning
from bfo_tune._frameworks.inputs import is_a, warn
from bfo_tune.lightning import pl  # type: ignore[attr-defined]
from bfo_tune.lightning._scheduler import _CurveCheck, watched_config

_HOOKS = ("configure_optimizers", "lr_scheduler_step", "on_save_checkpoint", "on_load_checkpoint")
# Where a module keeps its `_Tuned`, and a checkpoint its tuning and its scheduler's state.
_ATTRIBUTE, _KEY = "_bfo_tuned", "bfo_tune"
# Lightning prints the name of a callback that a checkpoint has and the trainer lacks. That is the
# only way to speak from a checkpoint which must load without this package.
_NOTICE = (
    "bfo-tune: this run follows a curve from find_schedule. To resume training, first call "
    "bfo_tune.lightning.resume_schedule(model, ckpt_path)"
)


def restore_schedule(model: pl.LightningModule) -> None:
    """Give a module back the scheduler and the hyperparameters that `find_schedule` has replaced.

    A hyperparameter that you have set since then keeps your value. If the module is not tuned,
    nothing happens.

    Args:
        model: The module that was tuned.
    """
    if tuned := vars(uncompiled(model)).get(_ATTRIBUTE):
        tuned.remove()


def resume_schedule(model: pl.LightningModule, ckpt_path: str | os.PathLike[str]) -> None:
    """Tune a module as the run that wrote a checkpoint was, without searching again.

    Call it before `fit(ckpt_path=...)` in a script that does not call `find_schedule`. The
    checkpoint of a run that was not tuned leaves the module as it is.

    Args:
        model: A module that is set up as the one that was tuned.
        ckpt_path: The checkpoint's file. It is unpickled, so it must be one that you trust.
    """
    checkpoint = torch.load(ckpt_path, "cpu", weights_only=False, mmap=True)
    states = checkpoint.get("lr_schedulers") or [{}]
    if _KEY in checkpoint:
        follow(uncompiled(model), Tuning.from_text(checkpoint[_KEY]["tuning"]))
    elif "coefficients" in states[0]:
        follow(uncompiled(model), Tuning.from_scheduler_state(states[0]))


def follow(module: Any, tuning: Tuning) -> None:
    """Make a module's fits follow a tuning, whose arguments are hyperparameters."""
    restore_schedule(module)
    _Tuned(module, tuning).install()


def uncompiled(model: Any) -> Any:
    """Return the module inside `torch.compile`."""
    return getattr(model, "_orig_mod", model)


class _Tuned:
    """The hooks that stand in for a module's own while it follows a curve."""

    def __init__(self, module: Any, tuning: Tuning) -> None:
        self.module, self.tuning = module, tuning
        # LightningCLI, for one, sets `configure_optimizers` on the instance.
        self.own_hooks = {name: vars(module)[name] for name in _HOOKS if name in vars(module)}
        names = [name for name in tuning.arguments if name in module.hparams]
        self.own_rates = {name: module.hparams[name] for name in names}
        self.tuned_rates = {name: tuning.arguments[name] for name in names}

    def install(self) -> None:
        vars(self.module).update({_ATTRIBUTE: self, **{x: getattr(self, x) for x in _HOOKS}})
        self._replace_rates(self.own_rates, self.tuned_rates)

    def remove(self) -> None:
        for name in (_ATTRIBUTE, *_HOOKS):
            vars(self.module).pop(name, None)
        vars(self.module).update(self.own_hooks)
        self._replace_rates(self.tuned_rates, self.own_rates)

    def configure_optimizers(self) -> Any:
        """Return the module's own optimizer, with the curve as its scheduler."""
        # The module may derive more than its rates from these, such as its weight decay.
        self._replace_rates(self.tuned_rates, self.own_rates)
        try:
            optimizer = self._own("configure_optimizers")()
        finally:
            self._replace_rates(self.own_rates, self.tuned_rates)
        while isinstance(optimizer, list | tuple | dict):
            optimizer = optimizer["optimizer"] if isinstance(optimizer, dict) else optimizer[0]
        # If the module calls `scheduler_config` itself, that scheduler is not used, so not checked.
        trainer = self.module.trainer
        trainer.callbacks = [one for one in trainer.callbacks if not isinstance(one, _CurveCheck)]
        for logger in trainer.loggers:
            logger.log_hyperparams({"lr_schedule": str(self.tuning.curve)})
        config = watched_config(trainer, partial(TunedLR, optimizer, self.tuning), None)
        return {"optimizer": optimizer, "lr_scheduler": config}

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        """Bypass an `lr_scheduler_step` that was written for the module's own scheduler."""
        if is_a(scheduler, "BernsteinLR"):
            scheduler.step()
        else:
            self._own("lr_scheduler_step")(scheduler, metric)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Move the scheduler's state aside, so that no untuned module can resume the run."""
        self._own("on_save_checkpoint")(checkpoint)
        configs = self.module.trainer.lr_scheduler_configs
        if "lr_schedulers" in checkpoint and any(is_a(x.scheduler, "TunedLR") for x in configs):
            states = checkpoint.pop("lr_schedulers")
            checkpoint[_KEY] = {"tuning": self.tuning.to_text(), "lr_schedulers": states}
            checkpoint["callbacks"][_NOTICE] = {}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Put the scheduler's state back. A resumed run keeps the curve that it began with."""
        own_hook = self._own("on_load_checkpoint")
        if _KEY in checkpoint:
            checkpoint["lr_schedulers"] = checkpoint[_KEY]["lr_schedulers"]
            checkpoint["callbacks"].pop(_NOTICE, None)
            saved, trainer = Tuning.from_text(checkpoint[_KEY]["tuning"]), self.module._trainer
            if trainer and trainer.state.fn == "fit" and saved.curve != self.tuning.curve:
                warn(f"The run resumes along its own {saved.curve!r}, not {self.tuning.curve!r}.")
                follow(self.module, saved)
        own_hook(checkpoint)

    def _own(self, hook: str) -> Any:
        return self.own_hooks.get(hook) or partial(getattr(type(self.module), hook), self.module)

    def _replace_rates(self, old: Mapping[str, float], new: Mapping[str, float]) -> None:
        """Checkpoints record `hparams`, and loggers their initial values."""
        for hparams in (self.module.hparams, getattr(self.module, "_hparams_initial", {})):
            for name in old:
                if name in hparams and hparams[name] == old[name]:
                    hparams[name] = new[name]
