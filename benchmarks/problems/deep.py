"""The problems trained with torch, which is imported only when one of them runs."""

from dataclasses import dataclass
from functools import partial

from ..problem import Params
from .data import digits, sentences
from .network import NetworkProblem


@dataclass(frozen=True, kw_only=True)
class Convnet(NetworkProblem):
    """Distorted digits, by SGD with momentum."""

    batch: int = 32

    def learner(self, variables: Params, seed: int) -> object:
        from torch.optim import SGD

        from .torch_models import TorchLearner, convnet

        optimizer = partial(SGD, momentum=0.9, weight_decay=5e-4)
        return TorchLearner(partial(convnet, self.classes), optimizer, digits(), self.batch, seed)


@dataclass(frozen=True, kw_only=True)
class LanguageModel(NetworkProblem):
    """Next-token prediction by a transformer, with Adam and no gradient clipping."""

    length: int = 5
    width: int = 32
    depth: int = 4
    batch: int = 40

    def learner(self, variables: Params, seed: int) -> object:
        from torch.optim import Adam

        from .torch_models import TorchLearner, Transformer

        build = partial(Transformer, self.classes, self.length, self.width, self.depth)
        data = sentences(self.classes, self.length)
        return TorchLearner(build, partial(Adam, betas=(0.9, 0.99)), data, self.batch, seed)
