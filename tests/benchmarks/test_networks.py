import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.problems.full_length import PROBLEMS
from benchmarks.problems.network import NetworkProblem
from bfo_tune import Curve

torch = pytest.importorskip("torch")
NETWORKS = [p for p in PROBLEMS.values() if isinstance(p, NetworkProblem)]


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("mlp-sgd", {}),
        ("mlp-adamw", {"weight_decay": 0.5, "damping": 0.2, "activation": "tanh", "blend": 0.2}),
    ],
)
def test_numpy_training_matches_torch(name, params):
    ours, twin = (PROBLEMS[name].learner(params, seed=0) for _ in range(2))
    # In float32, Adam magnifies the rounding of a gradient near zero into a visible step.
    data = {split: (x.astype(np.float64), y) for split, (x, y) in ours.data.items()}
    for network in (ours, twin):
        network.data, network.state = data, network.state.astype(np.float64)
    weights = [torch.tensor(a, requires_grad=True) for ab in twin.layers(twin.state[0]) for a in ab]
    if params:
        optimizer = torch.optim.AdamW(weights, betas=(0.8, 0.99), weight_decay=0.5)
    else:
        optimizer = torch.optim.SGD(weights, momentum=0.9)
    activation = torch.tanh if params else torch.relu

    def loss(x, y):
        w1, b1, w2, b2, w3, b3 = weights
        logits = activation(activation(torch.tensor(x) @ w1 + b1) @ w2 + b2) @ w3 + b3
        return torch.nn.functional.cross_entropy(logits, torch.tensor(y))

    rates = np.linspace(0.02, 0.005, 15)
    for rate, x, y in zip(rates, *twin.batches(15), strict=True):
        optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        loss(x, y).backward()
        optimizer.step()
    ours.train(rates)
    expected = torch.cat([w.detach().flatten() for w in weights])
    np.testing.assert_allclose(ours.state[0], expected, rtol=0, atol=1e-10)
    assert ours.evaluate("test") == pytest.approx(loss(*ours.data["test"]).item(), rel=1e-10)


@pytest.mark.parametrize("problem", NETWORKS, ids=lambda p: p.name)
def test_a_network_learns_and_repeats_from_its_seed(problem):
    problem = replace(problem, steps=10)
    params = {"lr": Curve([0.005, 0.005])}
    loss = problem.observe(params, seed=1)
    assert loss < problem.observe(params | {"steps": 5}, seed=1)
    assert loss == problem.observe(params, seed=1) != problem.observe(params, seed=2)


def test_a_diverged_network_scores_infinity():
    problem = PROBLEMS["mlp-sgd"]
    params = {"lr": Curve([1e6, 1e6])}
    assert not math.isfinite(problem.observe(params, 0))
    assert problem.score(params) == math.inf
