"""Studies of our own search: its verdict, parallel workers, crashes and pruners."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice, takewhile

import numpy as np
import optuna
from optuna import pruners

from bfo_tune import Curve, Schedule, Search
from bfo_tune.optuna import HopelessPruner, recommended_trial

from .. import tables
from ..methods import ours, studies
from ..methods.ledger import Ledger
from ..problem import Formula, Params, Problem, finite
from ..problems.network import FIRST_SCORING_SEED
from ..suite import Family, Method, Suite, engine_digest
from .small import EXACT, FULL_LENGTH

# Each has a mean of 0 and a deviation of 1, among the runs that do not diverge.
NOISES = {
    "gaussian": lambda rng: rng.normal(),
    "skewed": lambda rng: rng.exponential() - 1,
    "3%-diverge": lambda rng: math.nan if rng.random() < 0.03 else rng.normal(),
    "10%-diverge": lambda rng: math.nan if rng.random() < 0.1 else rng.normal(),
}
# The peak of each network's baseline: the best one for a linear decay, and a poor one.
BASELINES = {"mlp-sgd": (0.028, 0.005), "fine-tuning": (0.0066, 0.002)}
TRUTH_RUNS = 64  # The true loss of a choice is the mean of this many further runs.
UNEVENNESS = 0.4  # Trial times are log-normal with a mean of 1. Nine in ten lie in 0.5 to 1.8.
REPORTS = 10
PRUNERS = {
    "none": pruners.NopPruner,
    "hopeless": HopelessPruner,
    "median": pruners.MedianPruner,
    "asha": partial(pruners.SuccessiveHalvingPruner, min_resource=1, reduction_factor=3),
    "hyperband": partial(pruners.HyperbandPruner, min_resource=1, max_resource=REPORTS),
}


def _verdict(space: dict, seed: int, budget: int, baseline: Curve, observe, gain: Callable) -> dict:
    """Search with `confirm=3`. The score is the true gain of the choice over the baseline."""
    search = Search(space, seed=seed, budget=budget, baseline={"lr": baseline}, confirm=3)
    search.optimize(partial(observe, rng=np.random.default_rng([seed, 7])))
    summary, truth = search.summary(), float(gain(search.trials[-2].params))
    result = {"engine": engine_digest(), "score": truth}
    result["found" if truth > 0 else "wrong"] = summary.verdict == "better"
    if summary.interval:
        result["covered"] = summary.interval[0] <= truth <= summary.interval[1]
    return result


def _simulated(noise: str, gain: float, seed: int, budget: int) -> dict:
    """Every curve but the baseline is better by `gain` deviations."""
    baseline = Curve.cosine(0.01)

    def observe(params: Params, rng: np.random.Generator) -> float:
        return NOISES[noise](rng) - gain * (params["lr"] != baseline)

    return _verdict({"lr": Schedule(0, 1)}, seed, budget, baseline, observe, lambda _: gain)


@cache
def _truth(name: str, curve: Curve) -> float:
    from ..problems.long import PROBLEMS

    seeds = range(FIRST_SCORING_SEED, FIRST_SCORING_SEED + TRUTH_RUNS)
    return np.mean([PROBLEMS[name].observe({"lr": curve}, seed) for seed in seeds])


def _trained(name: str, peak: float, seed: int, budget: int) -> dict:
    from ..problems.long import PROBLEMS

    problem = PROBLEMS[name]
    baseline = Curve.linear(peak, end=problem.low, warmup=problem.warmup)

    def observe(params: Params, rng: np.random.Generator) -> float:
        return problem.observe(params, int(rng.integers(10**8)))

    def gain(params: Params) -> float:
        return _truth(name, baseline) - _truth(name, params["lr"])

    return _verdict(problem.space(), seed, budget, baseline, observe, gain)


def _regret(problem: Problem) -> Formula:
    """The exact problem with its regret in per cent as the loss."""
    own = {"low": problem.low, "high": problem.high, "steps": problem.steps}
    return Formula(loss=lambda params: 100 * (problem.score(params) / problem.best - 1), **own)


def _events(problem: Problem, workers: int, seed: int) -> Iterator[tuple[float, float]]:
    """The time and the regret as each trial ends."""
    search, rng = Search(problem.space(), seed=seed), np.random.default_rng(seed)
    duration = partial(rng.lognormal, -(UNEVENNESS**2) / 2, UNEVENNESS)
    return ours.simulate(search, Ledger(_regret(problem), seed), workers, lambda _: duration())


@cache
def _alone(name: str, trials: int) -> np.ndarray:
    """The median time and least regret of ten searches by one worker."""
    runs = np.array([list(islice(_events(EXACT[name].draw(0), 1, s), trials)) for s in range(10)])
    return np.median([runs[:, -1, 0], runs[:, :, 1].min(axis=1)], axis=1)


def _workers(problem: Problem, seed: int, budgets, *, workers: int, limit: float) -> Iterator[dict]:
    """The share of one worker's time needed to reach its regret, or infinity past `limit`."""
    time, goal = _alone(problem.name, *budgets)
    events = takewhile(lambda event: event[0] < limit * time, _events(problem, workers, seed))
    reached = next((now for now, regret in events if regret <= goal), math.inf)
    yield {"engine": engine_digest(), "score": reached / time}


def _batches(problem: Problem, seed: int, budgets, *, size=1, crashes=0.0) -> Iterator[dict]:
    search, rng = Search(problem.space(), seed=seed), np.random.default_rng(seed)
    for _ in range(budgets[0] // size):
        for trial in search.ask_batch(size):
            if rng.random() < crashes:
                search.fail(trial.id)
            else:
                search.tell(trial.id, _regret(problem).score(trial.params))
    yield {"engine": engine_digest(), "params": search.recommend()}


def _pruned(problem: Problem, seed: int, budgets, *, pruner: str) -> Iterator[dict]:
    seeds, tried = problem.trial_seeds(seed), []

    def objective(trial: optuna.Trial) -> float:
        tried.append(problem.suggest(trial, studies.curve))
        losses = [finite(loss) for loss in problem.checkpoints(tried[-1], next(seeds), REPORTS)]
        for step, loss in enumerate(losses, 1):
            trial.report(loss, step)
            if step < REPORTS and trial.should_prune():
                raise optuna.TrialPruned
        return losses[-1]

    study = studies.create("ours", problem, seed, pruner=PRUNERS[pruner]())
    with np.errstate(invalid="ignore"):  # The pruners take percentiles of infinite losses.
        study.optimize(objective, *budgets)
    usable = any(t.state.name == "COMPLETE" and math.isfinite(t.value) for t in study.trials)
    spent = sum(len(trial.intermediate_values) for trial in study.trials) / REPORTS
    chosen = tried[recommended_trial(study).number if usable else 0]
    yield {"engine": engine_digest(), "params": chosen, "spent": spent}


def _calibration_report(rows: tables.Rows) -> Iterator[str]:
    columns = {
        '"Better", with no gain': tables.share("wrong"),
        '"Better", with a gain': tables.share("found"),
        "The 95% interval holds the gain": tables.share("covered"),
    }
    return tables.table("Shares of the searches.", rows, columns, down=("problem",))


def _stopping_report(rows: tables.Rows) -> Iterator[str]:
    yield from tables.by_problem("Regret in %, or test loss on `mlp-sgd`.", rows, tables.spread)
    yield from tables.by_problem("Median cost in full runs.", rows, tables.middle("spent"))


_CASES = [(f"{n}/{g}", partial(_simulated, n, g), 1000, 6) for n in NOISES for g in (0, 4)]
_CASES += [(f"{n}/{p}", partial(_trained, n, p), 40, 3) for n in BASELINES for p in BASELINES[n]]
SUITES = {
    "calibration": Suite(
        "How often the verdict is wrong. After a kind of noise stands the true gain in standard "
        "deviations, and after a network the baseline's peak: the best one, then a poor one.",
        {name: Family(lambda _, case=case: case, n, budgets=[b]) for name, case, n, b in _CASES},
        {"ours": Method(lambda case, seed, budgets: [case(seed, *budgets)])},
        _calibration_report,
    ),
    "workers": Suite(
        "The time that workers need to reach one worker's median regret after 20 trials.",
        EXACT,
        {
            f"{n}-workers": Method(partial(_workers, workers=n, limit=limit), [20], seeds=seeds)
            for n, seeds, limit in [(4, 10, 1.0), (16, 10, 0.5), (64, 5, 0.4)]
        },
        partial(tables.by_problem, "Median share of its time.", cell=tables.middle("score", ".0%")),
    ),
    "batches": Suite(
        "Batches and random crashes. Crashed trials count towards the budget.",
        EXACT,
        {
            "one-at-a-time": Method(_batches, [48]),
            "batches-of-6": Method(partial(_batches, size=6), [48]),
            "15%-crash": Method(partial(_batches, crashes=0.15), [48]),
        },
        partial(tables.by_problem, "Median regret in %, and its interval.", cell=tables.spread),
    ),
    "stopping": Suite(
        f"Optuna's pruners under `BFOSampler`, with {REPORTS} reports in each trial.",
        {name: family for name, family in EXACT.items() if not family.held_out}
        | {"mlp-sgd": FULL_LENGTH["mlp-sgd"]._replace(seeds=5)},
        {name: Method(partial(_pruned, pruner=name), [20]) for name in PRUNERS},
        _stopping_report,
    ),
}
