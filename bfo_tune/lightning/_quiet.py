"""Keep a trainer's checkpoints, loggers and other reports out of a trial."""

from copy import copy
from typing import Any

from bfo_tune._frameworks.classes import is_a
from bfo_tune.lightning._package import pl
from bfo_tune.lightning._scheduler import RIVALS

# Hooks often read these, as `trainer.checkpoint_callback` and `trainer.early_stopping_callback`.
_READ_BY_HOOKS = ("Checkpoint", "EarlyStopping")
# Callbacks that save, stop or report sit out the trials. Others may shape the training.
_SIT_OUT = (
    *_READ_BY_HOOKS,
    "SaveConfigCallback",
    "Timer",
    "ProgressBar",
    "ModelSummary",
    "LearningRateMonitor",
    "DeviceStatsMonitor",
    "ThroughputMonitor",
)
_REFUSED = (*RIVALS, "BatchSizeFinder", "GradientAccumulationScheduler")
_HOOKS = ("setup", "teardown", *(name for name in vars(pl.Callback) if name.startswith("on_")))


def sits_out(callback: Any) -> bool:
    """Whether a callback takes no part in trials."""
    return is_a(callback, *_SIT_OUT)


def silence(trainer: Any, module: Any, scratch: str) -> None:
    """Make the next fit save and report nothing. What its hooks write goes to `scratch`."""
    own_callbacks = module.configure_callbacks
    trainer.callbacks = _for_trials(trainer.callbacks, scratch)
    module.configure_callbacks = lambda: _for_trials(own_callbacks(), scratch)
    trainer.loggers = [_TrialLogger(scratch) for _ in trainer.loggers]
    trainer.profiler = pl.profilers.PassThroughProfiler()
    # On SLURM, a requeued job would resume from a checkpoint that a trial left in this folder.
    trainer._default_root_dir = scratch


def mute(owner: Any, *hooks: str) -> None:
    """Make these hooks of a module or a callback do nothing."""
    vars(owner).update(dict.fromkeys(hooks, lambda *_, **__: None))


class _TrialLogger(pl.loggers.logger.DummyLogger):
    """Drops what a trial logs, and gives it a folder for what it writes itself."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder = folder

    @property
    def save_dir(self) -> str:
        return self._folder

    root_dir = log_dir = save_dir


def _for_trials(callbacks: Any, scratch: str) -> list[Any]:
    """Return the callbacks that a trial has. Refuse those that a curve cannot work with."""
    if not isinstance(callbacks, list | tuple):  # `configure_callbacks` may return just one.
        callbacks = [callbacks]
    kept = []
    for callback in callbacks:
        if is_a(callback, *_REFUSED):
            name = type(callback).__name__
            raise ValueError(f"{name} changes the rate or the length. Remove it.")
        if is_a(callback, *_READ_BY_HOOKS):
            kept.append(_stand_in(callback, scratch))
        elif callback is not None and not sits_out(callback):
            kept.append(callback)
    return kept


def _stand_in(callback: Any, scratch: str) -> Any:
    """Return a copy of a callback that can be read, but does nothing."""
    stand_in = copy(callback)
    mute(stand_in, *_HOOKS)
    if "dirpath" in vars(stand_in):
        stand_in.dirpath = scratch
    return stand_in
