"""Sort the trials by what the surrogate may conclude from each."""

import math
from dataclasses import dataclass
from itertools import compress, groupby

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
# A pending trial is presumed lost once this many later ones have ended, or `_PATIENCE_PER_WORKER`
# for each pending trial if that is more.
PATIENCE = 10
_PATIENCE_PER_WORKER = 3
# A failure counts as divergence if it lies in a failure region with this probability, or if this
# many of its nearest neighbours all failed too.
EXPLAINED = 0.9
NEIGHBOURS = 4
# This many failures before the first result are an outage or a broken script, and are forgotten.
OUTAGE = 4
# The search lowers the rate after a failure. If even this share of the best trial's peak fails,
# then the rate is not the cause.
_HARMLESS_SHARE = 1 / 30
# The prior probability of a failure region is high, since Optuna also records a NaN as a failure.
REGION_PRIOR = 0.6
# The Beta prior on the rate of accidents. On an unreliable cluster they strike one run in six.
ACCIDENTS = (1.0, 5.0)


@dataclass(frozen=True)
class Observations:
    """The trials of a search, in groups that the surrogate treats differently.

    Attributes:
        finished: Trials whose outcome is known.
        losses: Their losses, with infinity for divergence and for failures that the params cause.
        stopped: Trials that were stopped without having diverged.
        standings: The share of complete trials that was ahead of each at its last step.
        pending: Trials that are still expected to report.
        failed: Trials that failed for no known reason.
        failures: Where trials fail, if any did.
        harmless: The ids of those failed trials whose rate was not the cause.
    """

    finished: list[Trial]
    losses: Array
    stopped: list[Trial]
    standings: Array
    pending: list[Trial]
    failed: list[Trial]
    failures: FailureModel | None
    harmless: frozenset[int] = frozenset()

    @property
    def varied(self) -> bool:
        """Whether any two finite losses differ. Until then there is nothing to model."""
        return len(np.unique(self.losses[np.isfinite(self.losses)])) > 1


def collect(history: History, layout: Layout, config: Config) -> Observations:
    """Sort the trials of `history`."""
    complete = [t for t in history.trials if t.state == "complete"]
    key = history.fidelity_space.key
    peers = _peers(history, complete)
    diverged, stopped, failed = _without_result(history, peers)
    if complete and sum(t.id < complete[0].id for t in failed) >= OUTAGE:
        failed = [t for t in failed if t.id > complete[0].id]
    failures = None
    harmless = _with_harmless_rates(history, layout) if failed else frozenset()
    if failed:
        survived = sorted([*complete, *stopped], key=lambda trial: trial.id)
        failures, explained = _explain(layout, failed, survived, config)
        explained = [trial for trial in explained if trial.id not in harmless]
        diverged += explained
        ids = {trial.id for trial in explained}
        failed = [trial for trial in failed if trial.id not in ids]
    finished = sorted([*complete, *diverged], key=lambda trial: trial.id)
    losses = np.array([history.loss(t) if t.state == "complete" else math.inf for t in finished])
    stopped = stopped[-MOST_TRIALS // 2 :]
    standings = np.array([_standing(history, t, peers[key(t.params)]) for t in stopped])
    pending = _alive(history)
    return Observations(finished, losses, stopped, standings, pending, failed, failures, harmless)


def _with_harmless_rates(history: History, layout: Layout) -> frozenset[int]:
    """The ids in each streak of failures that went on, above the cheapest rung, at a tiny rate.

    A full disk or a time limit gives such a streak. Taken for divergence, it would drive the
    recommended rate to the bottom of its range.
    """
    ranked = history.ranked()
    if not ranked or not layout.has_peak or not layout.fidelity_variables:
        return frozenset()
    key = history.fidelity_space.key
    cheapest = min(key(trial.params) for trial in history.trials)
    tiny = features.main_peaks(layout, layout.encode(ranked[:1]))[0] + math.log(_HARMLESS_SHARE)
    ended = [trial for trial in history.trials if trial.state not in ("pending", "cancelled")]
    harmless: set[int] = set()
    for has_failed, group in groupby(ended, lambda trial: trial.state == "failed"):
        streak = list(group)
        later = [trial for trial in streak if has_failed and key(trial.params) > cheapest]
        if later and features.main_peaks(layout, layout.encode(later)).min() < tiny:
            harmless.update(trial.id for trial in streak)
    return frozenset(harmless)


def _peers(history: History, complete: list[Trial]) -> dict[tuple[float, ...], list[Trial]]:
    """For each fidelity with a stopped or failed trial, the complete ones that have reports."""
    key = history.fidelity_space.key
    reported = [trial for trial in complete if trial.progress][-MOST_TRIALS:]
    keys = {key(trial.params) for trial in history.trials if trial.state in ("stopped", "failed")}
    return {each: [trial for trial in reported if key(trial.params) == each] for each in keys}


def _without_result(
    history: History, peers: dict[tuple[float, ...], list[Trial]]
) -> tuple[list[Trial], list[Trial], list[Trial]]:
    """Return the trials that count as diverged, as stopped and as failed.

    A last report at its peers' ceiling means divergence, however the trial then ended. A trial that
    was stopped before any report counts as failed, since it has no standing.
    """
    ceilings = {key: stopping.ceiling(history, trials) for key, trials in peers.items()}
    diverged = [trial for trial in history.trials if trial.state == "diverged"]
    stopped = []
    failed = []
    for trial in history.trials:
        if trial.state not in ("stopped", "failed"):
            continue
        last = last_report(trial)
        ceiling = ceilings[history.fidelity_space.key(trial.params)]
        if last is not None and not -math.inf < history.sign * last < ceiling:
            diverged.append(trial)
        elif last is not None and trial.state == "stopped":
            stopped.append(trial)
        else:
            failed.append(trial)
    return diverged, stopped, failed


def representative(ranking: np.ndarray, most: int) -> list[int]:
    """Positions of at most `most` trials: the best, the latest, and an even share of the rest."""
    if len(ranking) <= most:
        return list(range(len(ranking)))
    best = ranking[: most // 3]
    latest = np.arange(len(ranking) - most // 6, len(ranking))
    chosen = np.union1d(best, latest)
    rest = ranking[~np.isin(ranking, chosen)]
    spaced = np.linspace(0, len(rest) - 1, most - len(chosen)).astype(int)
    return [int(i) for i in np.union1d(chosen, rest[spaced])]


def _standing(history: History, trial: Trial, peers: list[Trial]) -> float:
    """Compare a stopped trial with the complete ones at the same step, never at their end."""
    last_step = max(trial.progress)
    reports = []
    for peer in peers:
        steps = [step for step in peer.progress if step <= last_step]
        if steps:
            reports.append(peer.progress[max(steps)])
    if not reports:
        return 0.5  # With nothing to compare it with, it stands in the middle.
    is_ahead = history.sign * (np.array(reports) - trial.progress[last_step]) < 0
    return float(np.mean(is_ahead))


def _explain(
    layout: Layout, failed: list[Trial], survived: list[Trial], config: Config
) -> tuple[FailureModel, list[Trial]]:
    """Return where trials have failed lately, and the failed ones that their params explain."""
    recent = sorted(trial.id for trial in (*failed, *survived))[-2 * MOST_TRIALS :]
    failed = [trial for trial in failed if trial.id >= recent[0]]
    survived = [trial for trial in survived if trial.id >= recent[0]]
    x = layout.encode([*failed, *survived])
    has_failed = np.arange(len(x)) < len(failed)
    failures = FailureModel.fit(layout, x, has_failed, REGION_PRIOR, ACCIDENTS)
    explained = failures(x[has_failed]) > EXPLAINED
    if len(x) > NEIGHBOURS and survived:
        z = features.scaled(layout, x, config)
        nearest = np.argpartition(kernel.squared_distances(z[has_failed], z), NEIGHBOURS, axis=1)
        # Each trial is its own nearest neighbour.
        explained |= has_failed[nearest[:, : NEIGHBOURS + 1]].all(axis=1)
    return failures, list(compress(failed, explained))


def _alive(history: History) -> list[Trial]:
    """The pending trials, without those whose worker seems gone: they would block their region."""
    pending = sum(trial.state == "pending" for trial in history.trials)
    patience = max(PATIENCE, _PATIENCE_PER_WORKER * pending)
    alive = []
    ended = 0
    for trial in reversed(history.trials):
        if trial.state == "pending" and ended < patience:
            alive.append(trial)
        if trial.state not in ("pending", "cancelled"):
            ended += 1
    return alive[:MOST_TRIALS][::-1]
