"""The networks of Vellanki et al., "Bayesian functional optimisation with shape prior".

Each method chooses a schedule on the validation images, and its choice is retrained and tested.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import optuna

from ..methods import ours, studies
from ..paper import plots, report, vien
from ..paper.experiment import Experiment, experiment_of
from ..paper.protocol import PROTOCOLS, Protocol, winner
from ..problem import Params, Problem, Rates
from ..suite import Method, Suite, fixed

# The starting rates of the untuned baselines are the paper's two, and Adam's own default.
UNTUNED = {"sgd": 0.01, "adam": 0.01, "adam-default": 0.001}
UNTUNED_DECAY = 10  # The paper does not say by what factor their rates fall over the run.


def cosine(trial: optuna.Trial, problem: Problem) -> Rates:
    """A cosine decay from a searched peak, after the problem's warm-up."""
    peak = problem.peaks.suggest(trial)
    low = problem.low
    warmup = problem.warmup

    def at(t: np.ndarray) -> np.ndarray:
        decay = low + (peak - low) * (1 + np.cos(np.pi * (t - warmup) / (1 - warmup))) / 2
        if not warmup:
            return decay
        return np.where(t < warmup, peak * t / warmup, decay)

    return Rates(at)


# The searches whose trials all have one length.
SEARCHES = {
    "auto": ours.search,
    "paper": partial(ours.search, method="paper"),
    "vien": vien.search,
    "cosine": partial(studies.study, sampler="gp", family=cosine),
}


def _listed(rates: Sequence[float]) -> Params:
    """The params that hold each rate for an equal share of the run."""
    return {"lr": Rates(lambda t: np.array(rates)[(t * len(rates)).astype(int)])}


def _choice(experiment: Experiment, seed: int) -> Params:
    """The method "length" is `auto` with a length. The other searches choose their best trial."""
    protocol = experiment.protocol
    method = experiment.method
    if method in UNTUNED:
        first = UNTUNED[method]
        return _listed(np.geomspace(first, first / UNTUNED_DECAY, protocol.count))
    if method == "length":
        shortest = max(1, experiment.steps // protocol.shortened_by)
        (result,) = ours.search(replace(experiment, shortest=shortest), seed, [protocol.budget])
        return result["params"]
    next(SEARCHES[method](experiment, seed, [protocol.trials]))
    return _listed(winner(protocol.runs(method, "search"))["rates"])


def _choose_and_test(
    method: str, protocol: Protocol, seed: int, budgets: Sequence[float]
) -> Iterator[dict]:
    experiment = experiment_of(protocol, method)
    yield {"score": experiment.score(_choice(experiment, seed))}


def _method(name: str) -> Method:
    search = partial(_choose_and_test, name)
    if name in ("length", "cosine"):
        return Method(search)
    # The runs of `cifar10-long` are so dear that it has only those two methods.
    return Method(search, only=["mnist-*", "*-full"])


SUITES = {
    "paper": Suite(
        "The paper's networks. Each run is in `runs/`.",
        {
            name: fixed(protocol, seeds=1, budgets=[protocol.budget])
            for name, protocol in PROTOCOLS.items()
        },
        {name: _method(name) for name in ("length", *SEARCHES, *UNTUNED)},
        report.networks,
        plots.networks,
    )
}
