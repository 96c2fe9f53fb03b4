"""Running a session's trials on this machine, through `Search`."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple

from bfo_tune.cli._run.process import Outcome, Process
from bfo_tune.cli._run.session import Session
from bfo_tune.search import Search

# How many seconds may pass before a signal is noticed. A trial's end is noticed at once.
_SIGNAL_DELAY = 0.1


class _Running(NamedTuple):
    trial_id: int
    process: Process
    gpus: str | None


def run(session: Session, workers: Sequence[str | None]) -> None:
    """Run trials until the search is done, or a signal stops it.

    Args:
        session: The search.
        workers: For each worker, its CUDA_VISIBLE_DEVICES, or None to leave that as it is.
    """
    search = Search._from_history(session.history)
    free = list(workers)
    running: dict[Future[Outcome], _Running] = {}

    with ThreadPoolExecutor(len(workers)) as waiters:
        try:
            while session.stop_signal is None:
                while free and (trial := search._ask_if_due()):
                    session.save(search.trials)
                    gpus = free.pop(0)
                    process = Process(session.launch(trial), gpus)
                    running[waiters.submit(process.wait)] = _Running(trial.id, process, gpus)
                if not running:
                    break
                for future in _wait_for_any(session, running):
                    ended = running.pop(future)
                    _record(session, search, ended.trial_id, future.result())
                    free.append(ended.gpus)
        finally:
            for each in running.values():
                each.process.stop()
            for future, each in running.items():
                # Some may have finished just now. A failure here may be the signal's doing.
                if (outcome := future.result()).status == 0 and outcome.value is not None:
                    _record(session, search, each.trial_id, outcome)


def _wait_for_any(
    session: Session, running: dict[Future[Outcome], _Running]
) -> list[Future[Outcome]]:
    """Return the runs that have ended, in the order of their start, or none after a signal."""
    while True:
        done, _ = wait(running, _SIGNAL_DELAY, FIRST_COMPLETED)
        if session.stop_signal is not None:
            return []
        if done:
            return [future for future in running if future in done]


def _record(session: Session, search: Search, trial_id: int, outcome: Outcome) -> None:
    value = session.result(trial_id, outcome)
    if value is None:
        search.fail(trial_id)
    else:
        search.tell(trial_id, value)
    session.save(search.trials)
