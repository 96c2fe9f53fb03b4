"""Make a module follow a curve and say so in its hyperparameters, and undo that."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from bfo_tune._find.tuning import TunedLR, Tuning
from bfo_tune._frameworks.inputs import is_a, warn
from bfo_tune.lightning import _hparams, pl  # type: ignore[attr-defined]
from bfo_tune.lightning._scheduler import _CurveCheck, watched_config

_HOOKS = (
    *("configure_optimizers", "lr_scheduler_step", "on_save_checkpoint", "on_load_checkpoint"),
    *("setup", "teardown"),
)
# The hyperparameters that Lightning gives to loggers. Checkpoints get `hparams`.
_LOGGED = "_hparams_initial"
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
    module = uncompiled(model)
    restore_schedule(module)
    if tuning := _tuning_in(checkpoint, module.hparams):
        follow(module, tuning)


def follow(module: Any, tuning: Tuning) -> None:
    """Make a module's fits follow a tuning, whose arguments are hyperparameters."""
    restore_schedule(module)
    _Tuned(module, tuning).install()


def uncompiled(model: Any) -> Any:
    """Return the module inside `torch.compile`."""
    return getattr(model, "_orig_mod", model)


def _tuning_in(checkpoint: dict[str, Any], own_hparams: Any) -> Tuning | None:
    """Return what the run that wrote a checkpoint followed, if that was a curve."""
    if _KEY in checkpoint:
        return Tuning.from_text(checkpoint[_KEY]["tuning"])
    # Release 0.3.0 stored only the state of the scheduler.
    state, *_ = checkpoint.get("lr_schedulers") or [{}]
    if "coefficients" not in state:
        return None
    tuning, groups = Tuning.from_scheduler_state(state), checkpoint["optimizer_states"][0]
    by_rate = _hparams.groups_by_rate(own_hparams, groups["param_groups"])
    return replace(tuning, arguments=_hparams.rates_under(tuning, by_rate))


class _Tuned:
    """The hooks that stand in for a module's own while it follows a curve."""

    def __init__(self, module: Any, tuning: Tuning) -> None:
        self.module, self.tuning = module, tuning
        # LightningCLI, for one, sets `configure_optimizers` on the instance.
        self.own = {x: vars(module)[x] for x in (*_HOOKS, _LOGGED) if x in vars(module)}
        self.record = {"lr_schedule": str(tuning.curve)}
        present = _hparams.values(module.hparams)
        self.own_rates = {name: present[name] for name in tuning.arguments if name in present}
        self.tuned_rates = {name: tuning.arguments[name] for name in self.own_rates}

    def install(self) -> None:
        module = self.module
        if _LOGGED in self.own:
            logged = _hparams.replaced(self.own[_LOGGED], self.own_rates, self.tuned_rates)
            # The curve joins them, because TensorBoard shows only the first set that it is given.
            vars(module)[_LOGGED] = _hparams.updated(logged, self.record)
        vars(module).update({_ATTRIBUTE: self, **{name: getattr(self, name) for name in _HOOKS}})
        self._replace_rates(self.own_rates, self.tuned_rates)

    def remove(self) -> None:
        for name in (_ATTRIBUTE, *_HOOKS, _LOGGED):
            vars(self.module).pop(name, None)
        vars(self.module).update(self.own)
        self._replace_rates(self.tuned_rates, self.own_rates)

    def setup(self, stage: str) -> None:
        self._own("setup")(stage=stage)
        self._replace_data_rates(self.own_rates, self.tuned_rates)

    def teardown(self, stage: str) -> None:
        self._replace_data_rates(self.tuned_rates, self.own_rates)
        self._own("teardown")(stage=stage)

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
        for logger in () if self.module._log_hyperparams else trainer.loggers:
            logger.log_hyperparams(self.record)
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
        own_hook, trainer = self._own("on_load_checkpoint"), self.module._trainer
        if _KEY in checkpoint:
            checkpoint["lr_schedulers"] = checkpoint[_KEY]["lr_schedulers"]
            checkpoint.get("callbacks", {}).pop(_NOTICE, None)
        own_hook(checkpoint)
        if trainer and trainer.state.fn == "fit":
            self._resume(checkpoint)

    def _resume(self, checkpoint: dict[str, Any]) -> None:
        own_hparams = _hparams.replaced(self.module.hparams, self.tuned_rates, self.own_rates)
        saved = _tuning_in(checkpoint, own_hparams)
        if saved is None and checkpoint.get("lr_schedulers"):
            raise ValueError(
                "The checkpoint's run followed the module's own scheduler, but the module is now "
                "tuned. Call restore_schedule(model) to resume that run, or leave out ckpt_path."
            )
        if saved is None or saved == self.tuning:
            return
        if saved.curve != self.tuning.curve:
            warn(f"The run resumes along its own {saved.curve!r}, not {self.tuning.curve!r}.")
        self._replace_data_rates(self.tuned_rates, self.own_rates)
        follow(self.module, saved)
        tuned = vars(self.module)[_ATTRIBUTE]
        self._replace_data_rates(tuned.own_rates, tuned.tuned_rates)

    def _own(self, hook: str) -> Any:
        return self.own.get(hook) or partial(getattr(type(self.module), hook), self.module)

    def _replace_rates(self, old: Mapping[str, float], new: Mapping[str, float]) -> None:
        self.module._hparams = _hparams.replaced(self.module.hparams, old, new)

    def _replace_data_rates(self, old: Mapping[str, float], new: Mapping[str, float]) -> None:
        """Lightning refuses to log a name that has one value here and another in the data."""
        data = getattr(self.module._trainer, "datamodule", None)
        if hasattr(data, _LOGGED):
            setattr(data, _LOGGED, _hparams.replaced(getattr(data, _LOGGED), old, new))
