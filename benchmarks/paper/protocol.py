"""How much training each experiment gets. Every method gets the same."""

from dataclasses import dataclass

LOW, HIGH = 1e-4, 0.2
# "length" is `auto` with a run length and a budget. The others search runs of one length.
SEARCHED = ("length", "auto", "paper", "vien", "cosine")
# Starting rates of the untuned baselines: the paper's two, and Adam at its own default.
FIXED = {"sgd": 0.01, "adam": 0.01, "adam-default": 0.001}
METHODS = (*SEARCHED, *FIXED)


@dataclass(frozen=True)
class Protocol:
    dataset: str
    name: str
    search_images: int
    validation_images: int  # the end of the shuffled training set, never part of a search's images
    search_epochs: float
    retrain_images: int
    retrain_epochs: int
    rates: int  # a schedule is this many rates, each held for an equal share of a run
    batch_size: int
    dropout: float
    full_epochs: int = 0  # one more run on all images, for when the retrains use a subset
    trials: int = 20
    seeds: tuple[int, ...] = (1, 2, 3)  # of the retrains; every search trial uses seed 0
    warmup: float = 0.0  # the share of a run over which a searched curve or cosine rises
    methods: tuple[str, ...] = METHODS

    @property
    def budget(self) -> float:
        """What a search costs, in runs of as many epochs as the retraining."""
        return self.trials * self.search_epochs / self.retrain_epochs

    @property
    def steps_per_epoch(self) -> int:
        """The number of updates in one pass over a search's images."""
        return self.search_images // self.batch_size

    def epochs(self, steps: int | None) -> float:
        """The length of a search run of so many steps. Without a number, it is the usual one."""
        return self.search_epochs if steps is None else steps / self.steps_per_epoch


PROTOCOLS = {
    (protocol.dataset, protocol.name): protocol
    for protocol in (
        Protocol("mnist", "cpu", 50_000, 10_000, 5, 60_000, 20, 20, 128, 0.5),
        Protocol(
            *("cifar10", "cpu", 45_000, 5_000, 1.5, 50_000, 6, 200, 32, 0.1),
            trials=12,
            seeds=(1,),
            warmup=0.05,
            methods=("length", "cosine"),
        ),
        Protocol(
            *("cifar10", "subset", 6_000, 2_000, 3, 6_000, 3, 12, 32, 0.1),
            full_epochs=6,
            methods=METHODS[1:],
        ),
        Protocol("mnist", "full", 50_000, 10_000, 30, 60_000, 30, 30, 128, 0.5),
        Protocol("cifar10", "full", 45_000, 5_000, 50, 50_000, 50, 50, 64, 0.2),
    )
}
