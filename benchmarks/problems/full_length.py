"""The problems for searches without a length. Changing one makes its recorded results stale."""

from functools import partial

from ..problem import Variable
from .data import digits, teacher
from .deep import Convnet, LanguageModel
from .exact import ConvexBound, MultiPowerLaw, Regression
from .mlp import MLP, Settings

_WEIGHT_DECAY = Variable("weight_decay", 1e-4, 1.0, log=True)

_EDGE = {"capacity": 2.0, "source": 1.6, "noise": 0.05, "batch": 8}
_NOISE = {"capacity": 1.0, "source": 2.5, "noise": 1.0, "batch": 2, "curvature": 8.0}

_ALL = (
    Regression(name="regression-edge", low=1e-3, high=10.0, steps=400, **_EDGE),
    Regression(name="regression-noise", low=1e-4, high=1.0, steps=400, **_NOISE),
    ConvexBound(name="convex-bound", low=1e-4, high=1.0, steps=400, distance=0.3),
    MLP(
        name="mlp-sgd",
        low=1e-4,
        high=1.0,
        steps=1200,
        data=partial(teacher, examples=32768, sharpness=8.0),
        settings=Settings(optimizer="sgd"),
    ),
    MLP(
        name="mlp-adamw",
        low=1e-5,
        high=1e-1,
        steps=900,
        variables=(_WEIGHT_DECAY,),
        data=partial(teacher, examples=4096, sharpness=6.0),
        settings=Settings(optimizer="adamw"),
    ),
    LanguageModel(name="transformer", low=1e-4, high=1.0, steps=80, shape="unimodal", classes=16),
    MLP(
        name="mlp-five",
        low=1e-4,
        high=1.0,
        steps=800,
        variables=(
            _WEIGHT_DECAY,
            Variable("damping", 0.01, 0.5, log=True),
            Variable("width", 16, 96, log=True),
            Variable("blend", 0.0, 0.5),
            Variable("activation", choices=("relu", "tanh")),
        ),
        data=digits,
        settings=Settings(optimizer="adamw"),
    ),
    MultiPowerLaw(name="multi-power-law", low=3e-8, high=3e-4, steps=240),
    Convnet(name="convnet", low=1e-3, high=10.0, steps=160),
)

PROBLEMS = {problem.name: problem for problem in _ALL}
