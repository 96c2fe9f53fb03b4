"""Our searches on the long problems."""

from __future__ import annotations

import heapq
import time
from typing import NamedTuple

from ..methods import Candidate, recommendation
from ..problems.base import trial_seed
from .problems import LongProblem


class Result(NamedTuple):
    choice: Candidate
    spent: float  # in full runs, counted here and not by the search
    wall_time: float  # in full runs, if a run's time is in proportion to its steps
    trials: int
    seconds_per_trial: float  # of the search's own CPU time


def budgeted(problem: LongProblem, seed: int, budget: int, workers: int = 1) -> Result:
    """A search with a `Length`, on simulated workers that ask for a trial once they are free."""
    from bfo_tune import Search, engine

    search, full = Search(problem.space(), seed=seed, budget=budget), problem.task.steps
    running: list[tuple[int, int, float]] = []  # each trial's end, id and loss
    now = steps = trials = 0
    start, training = time.process_time(), 0.0
    while True:
        # As under Ray and Optuna, free workers wait where a longer run needs pending results.
        wait = engine.status(search._history()) == "early"
        for trial in search.ask_batch(0 if wait else workers - len(running)):
            before = time.process_time()
            loss = problem.loss(trial.params, trial_seed(seed, trials))
            training += time.process_time() - before
            heapq.heappush(running, (now + trial.params["steps"], trial.id, loss))
            steps, trials = steps + trial.params["steps"], trials + 1
            if steps > budget * full:
                raise RuntimeError(f"The search spent {steps / full:g} of a budget of {budget}.")
        if not running:
            break
        now, number, loss = heapq.heappop(running)
        search.tell(number, loss)
    seconds = (time.process_time() - start - training) / trials
    choice = Candidate(*problem.at_full_length(recommendation(search)))
    return Result(choice, steps / full, now / full, trials, seconds)


def full_length(problem: LongProblem, seed: int, costs: list[int]) -> dict[int, Candidate]:
    """What one search without a `Length` recommends after each number of trials."""
    from bfo_tune import Search

    search, chosen = Search(problem.space(length=False), seed=seed), {}
    for number in range(max(costs)):
        trial = search.ask()
        search.tell(trial.id, problem.loss(trial.params, trial_seed(seed, number)))
        if number + 1 in costs:
            chosen[number + 1] = Candidate(*problem.at_full_length(recommendation(search)))
    return chosen
