"""What is believed about each role before any run, where that differs from the main rate's prior."""

from dataclasses import dataclass, replace
from functools import lru_cache

from bfo_tune._trials.roles import BATCH_SIZE, LEARNING_RATE, WEIGHT_DECAY
from bfo_tune.engine.peak.prior import Normal, Prior


@dataclass(frozen=True, kw_only=True)
class Law:
    """One role's own values for some fields of `Prior`, which explains them."""

    length_exponent: Normal
    size_exponent: Normal
    stall_exponent: float
    low_power: Normal = Normal(0.6, 0.25)
    steepness: Normal = Normal(0.3, 0.9)
    depth: Normal = Normal(2.5, 1.5)
    high_depth: Normal = Normal(0.5, 1.0)
    blind: float = 0.15
    baseline_is_far: float = 0.4
    scale_exponent: Normal = Normal(-0.24, 0.48)


@dataclass(frozen=True, kw_only=True)
class Laws:
    """The law of each role, under the role's name.

    Attributes:
        batch_coupling: Every best rate goes as the batch size to this power.
    """

    # A further rate moves as the main one does.
    learning_rate: Law = Law(
        length_exponent=Normal(-0.18, 0.25), size_exponent=Normal(-0.2, 0.25), stall_exponent=-0.5
    )
    # Li et al. (arXiv 2503.04715) find a power of 0.57 of the tokens, and none of the size.
    batch_size: Law = Law(
        length_exponent=Normal(0.45, 0.22), size_exponent=Normal(0.0, 0.15), stall_exponent=0.0
    )
    # Too little weight decay mostly costs little, and too much a lot. The best one tends to fall
    # with the length, but a run that overfits wants more.
    weight_decay: Law = Law(
        length_exponent=Normal(-0.25, 0.35),
        size_exponent=Normal(0.0, 0.25),
        stall_exponent=0.8,
        steepness=Normal(1.0, 1.2),
        depth=Normal(0.5, 1.5),
        high_depth=Normal(2.0, 1.5),
        blind=0.3,
        baseline_is_far=0.6,
        scale_exponent=Normal(0.2, 0.8),
    )
    batch_coupling: float = 0.4


@lru_cache(maxsize=8)
def prior_of(role: str, laws: Laws, main: Prior) -> Prior:
    """Return the prior of a parameter with this role, other than the main rate."""
    assert role in (LEARNING_RATE, BATCH_SIZE, WEIGHT_DECAY)
    return replace(
        main,
        **vars(getattr(laws, role)),
        is_main=False,
        # A run that diverges counts as a very poor one, on either side of the bottom.
        edge_binds=0.0,
        edge_absent=1.0,
        # Users bound these by what they can afford, so the best value often lies beyond.
        outside=0.6,
        scatter=0.2,
        emerging_depth=getattr(laws, role).depth,
        stays_blind=0.5,
    )
