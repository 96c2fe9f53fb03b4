"""Make a module follow a curve and say so in its hyperparameters, and undo that."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from bfo_tune._find.tuning import TunedLR, Tuning
from bfo_tune._frameworks.classes import is_a
from bfo_tune.lightning import _hparams
from bfo_tune.lightning._package import pl
from bfo_tune.lightning._scheduler import _CurveCheck, watched_config

# The module's hooks that `_Tuned` stands in for.
_HOOKS = (
    "configure_optimizers",
    "lr_scheduler_step",
    "on_save_checkpoint",
    "on_load_checkpoint",
    "setup",
    "teardown",
)
# The hyperparameters that Lightning gives to loggers. Checkpoints get `hparams`.
_LOGGED = "_hparams_initial"
# The attribute in which a module keeps its `_Tuned`.
_ATTRIBUTE = "_bfo_tuned"
# The entry in which a checkpoint keeps its tuning and its scheduler's state.
_KEY = "bfo_tune"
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
    # A checkpoint without that entry may hold the state of a `BernsteinLR` in the usual place.
    state, *_ = checkpoint.get("lr_schedulers") or [{}]
    if "coefficients" not in state:
        return None
    tuning = Tuning.from_scheduler_state(state)
    groups = checkpoint["optimizer_states"][0]["param_groups"]
    by_rate = _hparams.groups_by_rate(own_hparams, groups)
    return replace(tuning, arguments=_hparams.rates_under(tuning, by_rate))


def _optimizer_in(config: Any) -> Any:
    """Return the optimizer in any of the forms that `configure_optimizers` may return."""
    if isinstance(config, dict):
        return _optimizer_in(config["optimizer"])
    if isinstance(config, list | tuple):
        return _optimizer_in(config[0])
    return config


class _Tuned:
    """The hooks that stand in for a module's own while it follows a curve."""

    def __init__(self, module: Any, tuning: Tuning) -> None:
        self.module = module
        self.tuning = tuning
        # A hook may be set on the instance, as LightningCLI does with `configure_optimizers`.
        attributes = vars(module)
        self.own = {name: attributes[name] for name in (*_HOOKS, _LOGGED) if name in attributes}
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
        vars(module)[_ATTRIBUTE] = self
        for name in _HOOKS:
            vars(module)[name] = getattr(self, name)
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
        with self._untuned():
            optimizer = _optimizer_in(self._own("configure_optimizers")())
        # If the module calls `scheduler_config` itself, that scheduler is not used, so not checked.
        trainer = self.module.trainer
        trainer.callbacks = [one for one in trainer.callbacks if not isinstance(one, _CurveCheck)]
        if not self.module._log_hyperparams:  # Otherwise the curve is logged among them.
            for logger in trainer.loggers:
                logger.log_hyperparams(self.record)
        build = partial(TunedLR, optimizer, self.tuning)
        config = watched_config(trainer, build, None, self._untuned)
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
        follows_curve = any(is_a(config.scheduler, "TunedLR") for config in configs)
        if follows_curve and "lr_schedulers" in checkpoint:
            states = checkpoint.pop("lr_schedulers")
            checkpoint[_KEY] = {"tuning": self.tuning.to_text(), "lr_schedulers": states}
            checkpoint["callbacks"][_NOTICE] = {}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Put the scheduler's state back. A resumed run keeps the curve that it began with."""
        if _KEY in checkpoint:
            checkpoint["lr_schedulers"] = checkpoint[_KEY]["lr_schedulers"]
            checkpoint.get("callbacks", {}).pop(_NOTICE, None)
        self._own("on_load_checkpoint")(checkpoint)
        trainer = self.module._trainer  # The public property raises an error if there is none.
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
            warnings.warn(
                f"The run resumes along its own {saved.curve!r}, not {self.tuning.curve!r}.",
                stacklevel=2,
            )
        self._replace_data_rates(self.tuned_rates, self.own_rates)
        follow(self.module, saved)
        tuned = vars(self.module)[_ATTRIBUTE]
        self._replace_data_rates(tuned.own_rates, tuned.tuned_rates)

    @contextmanager
    def _untuned(self) -> Iterator[None]:
        """Give the module's hyperparameters the user's own rates during a block."""
        self._replace_rates(self.tuned_rates, self.own_rates)
        try:
            yield
        finally:
            self._replace_rates(self.own_rates, self.tuned_rates)

    def _own(self, hook: str) -> Any:
        """Return the hook that the module had before it was tuned."""
        return self.own.get(hook) or partial(getattr(type(self.module), hook), self.module)

    def _replace_rates(self, old: Mapping[str, float], new: Mapping[str, float]) -> None:
        self.module._hparams = _hparams.replaced(self.module.hparams, old, new)

    def _replace_data_rates(self, old: Mapping[str, float], new: Mapping[str, float]) -> None:
        """Lightning refuses to log a name that has one value here and another in the data."""
        data = getattr(self.module._trainer, "datamodule", None)
        if hasattr(data, _LOGGED):
            setattr(data, _LOGGED, _hparams.replaced(getattr(data, _LOGGED), old, new))
