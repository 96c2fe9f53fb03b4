"""The problems that a search may shorten. Changing one makes its recorded results stale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from ..problem import Params, Variable
from . import full_length
from .data import Dataset, digits, sentences, teacher, transfer
from .jax_models import Architecture, JaxLearner, Weights, convnet, perceptron, transformer
from .mlp import Settings
from .network import NetworkProblem

STEPS = 3200
SHORTEST = 200


@dataclass(frozen=True, kw_only=True)
class JaxProblem(NetworkProblem):
    """A network trained by `JaxLearner`. The variables override `settings` by name."""

    network: Architecture
    data: Callable[[], Dataset]
    settings: Settings
    pretrained: Callable[[], Weights] = list
    low: float = 1e-4
    steps: int = STEPS
    shortest: int = SHORTEST

    def learner(self, variables: Params, seed: int) -> JaxLearner:
        settings = replace(self.settings, **variables)
        return JaxLearner(self.network, self.data(), settings, seed, self.pretrained())


_ADAMW = Settings(optimizer="adamw")
_WEIGHT_DECAY = Variable("weight_decay", 1e-3, 10.0, log=True)


@cache
def _pretrained() -> Weights:
    """The hidden layers of a network trained on plenty of data from a related task."""
    data = transfer(65536, task=0, classes=64)
    learner = JaxLearner(perceptron(24, 64, 48, 64), data, replace(_ADAMW, batch=128), seed=0)
    learner.train(np.linspace(0.01, 0, STEPS))
    return learner.weights[:-1]


_REGRESSIONS = {
    name: replace(full_length.PROBLEMS[name], steps=STEPS, shortest=SHORTEST)
    for name in ("regression-edge", "regression-noise")
}
_MLP = perceptron(24, 48, 48, 10)
PROBLEMS = _REGRESSIONS | {
    "mlp-sgd": JaxProblem(network=_MLP, data=partial(teacher, 65536, 8.0), settings=Settings()),
    "transformer": JaxProblem(
        classes=16,
        network=transformer(tokens=16, length=5, width=16, depth=2),
        data=partial(sentences, 16, 5, examples=32768, held=2048),
        settings=replace(_ADAMW, batch=8),
        warmup=0.03,
    ),
    "mlp-four": JaxProblem(
        variables=(
            replace(_WEIGHT_DECAY, low=1e-4, high=1.0),
            Variable("damping", 0.01, 0.5, log=True),
            Variable("width", 12, 48, log=True),
            Variable("blend", 0.0, 0.5),
        ),
        network=perceptron(100, 48, 48, 10),
        data=digits,
        settings=replace(_ADAMW, batch=16),
    ),
    "overfitting": JaxProblem(
        variables=(_WEIGHT_DECAY,), network=_MLP, data=partial(teacher, 1024, 6.0), settings=_ADAMW
    ),
    "fine-tuning": JaxProblem(
        steps=640,
        shortest=40,
        classes=20,
        network=perceptron(24, 64, 48, 20),
        data=partial(transfer, 2048, task=1, classes=20),
        settings=_ADAMW,
        pretrained=_pretrained,
        warmup=0.06,
    ),
    "mlp-adamw": JaxProblem(
        network=perceptron(16, 48, 48, 10),
        data=partial(teacher, 32768, 6.0, inputs=16),
        settings=replace(_ADAMW, weight_decay=0.01),
    ),
    "convnet": JaxProblem(network=convnet(10), data=digits, settings=Settings(batch=16)),
}
