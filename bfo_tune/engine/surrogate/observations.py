"""Sort the trials by what the surrogate may conclude from each."""

import math
from dataclasses import dataclass

import numpy as np

from bfo_tune._curves.bernstein import Array
from bfo_tune._trials import History, Trial
from bfo_tune._trials.record import last_report
from bfo_tune.engine import stopping
from bfo_tune.engine.config import Config
from bfo_tune.engine.encoding import features
from bfo_tune.engine.encoding.layout import Layout
from bfo_tune.engine.gp import kernel
from bfo_tune.engine.surrogate.failures import FailureModel

# The model holds at most this many trials of each kind, which bounds its time and memory.
MOST_TRIALS = 160
# A pending trial is presumed lost once this many later ones have ended, or three for each of the
# pending if that is more.
PATIENCE = 10
# A crash counts as divergence when it lies in a failure region with this probability, or when this
# many of its nearest neighbours all crashed too.
EXPLAINED = 0.9
NEIGHBOURS = 4
# This many crashes before the first result are an outage or a broken script, and are forgotten.
OUTAGE = 4
# Accidents strike about one run in six on an unreliable cluster. But Optuna records a returned NaN
# as a crash too, so a failure region is likely.
REGION_PRIOR, ACCIDENTS = 0.6, (1.0, 5.0)


@dataclass(frozen=True)
class Observations:
    """The trials of a search, in groups that the surrogate treats differently.

    Attributes:
        finished: Trials whose outcome is known.
        losses: Their losses; infinity for divergence and for crashes that the params cause.
        stopped: Trials that were cut short without having diverged.
        standings: The share of complete trials that was ahead of each at the step of its cut.
        pending: Trials that are still expected to report.
        crashed: Trials that crashed for no known reason.
        failures: Where trials crash, if any did.
    """

    finished: list[Trial]
    losses: Array
    stopped: list[Trial]
    standings: Array
    pending: list[Trial]
    crashed: list[Trial]
    failures: FailureModel | None

    @property
    def varied(self) -> bool:
        """Whether any two finite losses differ. Until then there is nothing to model."""
        return len(np.unique(self.losses[np.isfinite(self.losses)])) > 1


def collect(history: History, layout: Layout, config: Config) -> Observations:
    """Sort the trials of `history`."""
    complete = [t for t in history.trials if t.state == "complete"]
    diverged = [t for t in history.trials if t.state == "diverged"]
    crashed, stopped = [], []
    peers = [t for t in complete if t.progress][-MOST_TRIALS:]
    cut_short = [t for t in history.trials if t.state in ("stopped", "failed")]
    # Reports are compared only among runs of one fidelity. One at the ceiling means divergence.
    key = history.fidelity_space.key
    alike = {
        x: [t for t in peers if key(t.params) == x] for x in {key(t.params) for t in cut_short}
    }
    ceilings = {x: stopping.ceiling(history, own) for x, own in alike.items()}
    for trial in cut_short:
        last = last_report(trial)
        if last is not None and not -math.inf < history.sign * last < ceilings[key(trial.params)]:
            diverged.append(trial)
        elif last is not None and trial.state == "stopped":
            stopped.append(trial)
        else:
            crashed.append(trial)
    if complete and sum(t.id < complete[0].id for t in crashed) >= OUTAGE:
        crashed = [t for t in crashed if t.id > complete[0].id]
    failures = None
    if crashed:
        survived = sorted([*complete, *stopped], key=lambda t: t.id)
        failures, explained = _explain(layout, crashed, survived, config)
        diverged += explained
        ids = {trial.id for trial in explained}
        crashed = [trial for trial in crashed if trial.id not in ids]
    finished = sorted([*complete, *diverged], key=lambda trial: trial.id)
    losses = np.array([history.loss(t) if t.state == "complete" else math.inf for t in finished])
    stopped = stopped[-MOST_TRIALS // 2 :]
    standings = np.array([_standing(history, t, alike[key(t.params)]) for t in stopped])
    return Observations(finished, losses, stopped, standings, _alive(history), crashed, failures)


def representative(ranking: np.ndarray, most: int) -> list[int]:
    """Positions of at most `most` trials: the best, the latest, and an even share of the rest."""
    if len(ranking) <= most:
        return list(range(len(ranking)))
    chosen = np.union1d(ranking[: most // 3], np.arange(len(ranking) - most // 6, len(ranking)))
    rest = ranking[~np.isin(ranking, chosen)]
    spaced = np.linspace(0, len(rest) - 1, most - len(chosen)).astype(int)
    return [int(i) for i in np.union1d(chosen, rest[spaced])]


def _standing(history: History, trial: Trial, peers: list[Trial]) -> float:
    """Compare a stopped trial with the complete ones at the same step, never at their end."""
    cut = max(trial.progress)
    before = ((peer, [step for step in peer.progress if step <= cut]) for peer in peers)
    values = np.array([peer.progress[max(steps)] for peer, steps in before if steps])
    return float(np.mean(history.sign * (values - trial.progress[cut]) < 0)) if len(values) else 0.5


def _explain(
    layout: Layout, crashed: list[Trial], survived: list[Trial], config: Config
) -> tuple[FailureModel, list[Trial]]:
    """Return where crashes happened lately, and those that their params explain."""
    since = sorted(trial.id for trial in (*crashed, *survived))[-2 * MOST_TRIALS :][0]
    crashed, survived = ([t for t in trials if t.id >= since] for trials in (crashed, survived))
    x = layout.encode([*crashed, *survived])
    failed = np.arange(len(x)) < len(crashed)
    failures = FailureModel(layout, x, failed, REGION_PRIOR, ACCIDENTS)
    explained = failures(x[failed]) > EXPLAINED
    if len(x) > NEIGHBOURS and survived:
        z = features.scaled(layout, x, config)
        nearest = np.argpartition(kernel.squared_distances(z[failed], z), NEIGHBOURS, axis=1)
        explained |= failed[nearest[:, : NEIGHBOURS + 1]].all(axis=1)
    return failures, [trial for trial, yes in zip(crashed, explained, strict=True) if yes]


def _alive(history: History) -> list[Trial]:
    """The pending trials, without those whose worker seems gone: they would block their region."""
    patience = max(PATIENCE, 3 * sum(t.state == "pending" for t in history.trials))
    alive, ended = [], 0
    for trial in reversed(history.trials):
        if trial.state == "pending" and ended < patience:
            alive.append(trial)
        ended += trial.state not in ("pending", "cancelled")
    return alive[:MOST_TRIALS][::-1]
