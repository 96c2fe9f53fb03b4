"""Running a session's trials on a Ray cluster, through Tune and `BFOSearch`.

The search's own file is all that a later call needs, so Tune's folder is a temporary one.
"""

import io
import logging
import tempfile
from contextlib import redirect_stdout
from dataclasses import asdict, fields
from typing import Any

from bfo_tune._checks import needs

with needs("ray"):
    import ray
    from ray import tune

from bfo_tune.cli._run.process import Launch, Outcome, Process
from bfo_tune.cli._run.session import Session
from bfo_tune.ray import BFOSearch

# Tune knows the result by its name in `Outcome`. The user's name could clash with one of Tune's.
_VALUE = "value"


def run(session: Session, address: str, workers: int | None, gpus_per_trial: int | None) -> None:
    """Run trials until the search is done, or a signal stops it.

    Args:
        session: The search.
        address: The cluster's address, as `ray.init` takes it.
        workers: The most trials at a time. By default, as many as the cluster has room for.
        gpus_per_trial: By default 1 if the cluster has a GPU, and else 0.
    """
    try:
        ray.init(address=address, logging_level=logging.WARNING)
    except ConnectionError:
        raise ValueError(f"No Ray cluster answers at --ray {address}. Start one first.") from None
    try:
        if gpus_per_trial is None:
            gpus_per_trial = 1 if ray.cluster_resources().get("GPU") else 0
        # Even when silent, Tune prints where its folder is. Its errors go to standard error.
        with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
            tune.run(
                _run_trial,
                search_alg=_SavingSearch.of(session),
                num_samples=-1,
                max_concurrent_trials=workers,
                resources_per_trial={"cpu": 1, "gpu": gpus_per_trial},
                reuse_actors=True,
                callbacks=[_StopOnSignal(session)],
                storage_path=folder,
                raise_on_failed_trial=False,
                verbose=0,
            )
    except _Stop as stop:
        if stop.error is not None:
            raise stop.error from None
    finally:
        ray.shutdown()  # This ends the workers, and so their commands.


def _run_trial(config: dict[str, Launch]) -> dict[str, Any]:
    """Run the command on a worker. Ray has set CUDA_VISIBLE_DEVICES there."""
    outcome = Process(config["launch"]).wait()
    return asdict(outcome)


class _Stop(BaseException):
    """Leaves Tune at once. After an `Exception`, Tune would wait for the running trials."""

    def __init__(self, error: Exception | None = None) -> None:
        self.error = error


class _StopOnSignal(tune.Callback):
    def __init__(self, session: Session) -> None:
        self._session = session

    def setup(self, *args: Any, **info: Any) -> None:
        self._session.catch_signals()  # Ray and Tune have put their own handlers in place.

    def on_step_begin(self, iteration: int, trials: list[Any], **info: Any) -> None:
        if self._session.stop_signal is not None:
            raise _Stop


class _SavingSearch(BFOSearch):
    """Gives each trial its command, and saves the search's file after each change."""

    _session: Session

    @classmethod
    def of(cls, session: Session) -> BFOSearch:
        search = cls._from_history(session.history, _VALUE)
        search._session = session
        return search

    def suggest(self, trial_id: str) -> Any:
        config = super().suggest(trial_id)
        if not isinstance(config, dict):
            return config
        self._save()
        return {"launch": self._session.launch(self.trials[-1])}

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        """Do nothing, since a trial's only report comes again with its completion."""

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        run = self._state.run_of(trial_id)
        assert run is not None
        try:
            if error or not result:
                super().on_trial_complete(trial_id, None, error=True)
                if self.trials[run.number].state == "failed":  # And not lost with its node.
                    self._session.result(run.number, Outcome(None, None, "See Ray's error above."))
            else:
                outcome = Outcome(*(result[field.name] for field in fields(Outcome)))
                value = self._session.result(run.number, outcome)
                super().on_trial_complete(trial_id, {_VALUE: value}, error=value is None)
            self._save()
        except (ValueError, OSError) as fault:
            raise _Stop(fault) from None

    def _save(self) -> None:
        # Trials that had ended stay as the file has them, since Tune's terms hold less of them.
        earlier = [t for t in self._session.history.trials if t.state != "pending"]
        trials = {trial.id: trial for trial in [*self.trials, *earlier]}
        self._session.save(trials.values())
