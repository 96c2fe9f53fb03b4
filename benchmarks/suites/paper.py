"""The experiments of Vellanki et al., "Bayesian functional optimisation with shape prior"."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..methods import ours, studies
from ..paper import plots, report, synthetic, vien
from ..paper.protocol import PROTOCOLS, Protocol, winner
from ..problem import Rates
from ..suite import Family, Method, Suite

# Starting rates of the untuned baselines: the paper's two, and Adam at its own default.
FIXED = {"sgd": 0.01, "adam": 0.01, "adam-default": 0.001}
_ALL_METHODS = ["mnist-*", "*-subset", "*-full"]  # The other protocols afford only two.


def cosine(trial, protocol: Protocol) -> Rates:
    peak, low, warmup = protocol.peaks.suggest(trial), protocol.low, protocol.warmup

    def at(t: np.ndarray) -> np.ndarray:
        decay = low + (peak - low) * (1 + np.cos(np.pi * (t - warmup) / (1 - warmup))) / 2
        return np.where(t < warmup, peak * t / (warmup or 1), decay)

    return Rates(at)


SEARCHES = {
    "auto": ours.search,
    "paper": partial(ours.search, method="paper"),
    "vien": vien.search,
    "cosine": partial(studies.study, sampler="gp", family=cosine),
}


def _listed(rates: list[float]) -> dict:
    return {"lr": Rates(lambda t: np.array(rates)[(t * len(rates)).astype(int)])}


def _retrain(method: str, protocol: Protocol, seed: int, budgets) -> Iterator[dict]:
    """Let the method choose on the validation images, and test its choice.

    "length" is `auto` with a length, and the other searches choose their best trial. The paper
    gives no rate of decay for its baselines, and ours is tenfold over the run.
    """
    full = protocol.retrain_epochs * (protocol.search_images // protocol.batch_size)
    protocol = replace(protocol, method=method, steps=full)
    if method == "length":
        shortened = replace(protocol, shortest=max(1, full // protocol.shortened_by))
        params = next(ours.search(shortened, seed, [protocol.budget]))["params"]
    elif method in FIXED:
        params = _listed(np.geomspace(FIXED[method], FIXED[method] / 10, protocol.count))
    else:
        next(SEARCHES[method](protocol, seed, [protocol.trials]))
        params = _listed(winner(protocol.runs(method, "search"))["rates"])
    if protocol.full_epochs and method in ("auto", *FIXED):
        protocol.run("full", protocol.seeds[0], params)
    yield {"score": protocol.score(params)}


def _target(name: str, seed: int) -> synthetic.Target:
    return synthetic.Target(name=name, shape=synthetic.SHAPES[name])


_RECOVERIES = {name: SEARCHES[name] for name in ("auto", "paper", "vien")} | {
    "optuna": partial(studies.study, sampler="gp", family=synthetic.coefficients),
    "free": partial(ours.search, schedule={"shape": "free"}),
    "wrong": synthetic.wrong_shape,
    "order5": partial(ours.search, schedule={"max_order": 5}),
    "order10": partial(ours.search, schedule={"order": 10}),
}
SUITES = {
    "synthetic": Suite(
        "Recover a target curve in 20 trials.",
        {name: Family(partial(_target, name), seeds=10) for name in synthetic.TARGETS},
        {name: Method(search, [20]) for name, search in _RECOVERIES.items()},
        report.synthetic,
        plots.synthetic,
    ),
    "paper": Suite(
        "The paper's networks. Each run is in `runs/`.",
        {name: Family(lambda _, p=p: p, 1, budgets=[p.budget]) for name, p in PROTOCOLS.items()},
        {
            "length": Method(partial(_retrain, "length"), only=["*-cpu", "*-long", "*-full"]),
            # An earlier method's search, which is reported and never run.
            "length-shaped": Method(partial(_retrain, "length"), only=[]),
            **{m: Method(partial(_retrain, m), only=_ALL_METHODS) for m in (*SEARCHES, *FIXED)},
            "cosine": Method(partial(_retrain, "cosine")),
        },
        report.networks,
        plots.networks,
    ),
}
