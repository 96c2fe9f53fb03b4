"""What is believed about each role before any run, where the main rate's prior does not hold."""

from dataclasses import dataclass, replace
from functools import lru_cache

from bfo_tune._trials.roles import BATCH_SIZE, WEIGHT_DECAY
from bfo_tune.engine.peak.prior import Normal, Prior


@dataclass(frozen=True, kw_only=True)
class Law:
    """One role's own values for some fields of `Prior`, which explains them."""

    length_exponent: Normal
    size_exponent: Normal
    stall_exponent: float
    length_bend: float = 0.3
    law_fails: float = 0.0
    relative_scale: Normal = Normal(-0.8, 1.2)
    scale_exponent: Normal = Normal(-0.24, 0.48)
    low_power: Normal = Normal(0.6, 0.25)
    high_power: Normal = Normal(0.78, 0.4)
    steepness: Normal = Normal(0.3, 0.9)
    depth: Normal = Normal(2.5, 1.5)
    high_depth: Normal = Normal(0.5, 1.0)
    noise: Normal = Normal(-1.3, 0.9)
    blind: float = 0.15
    baseline_is_far: float = 0.4
    # Users bound these roles by what they can afford, so the best value often lies outside.
    outside: float = 0.6
    scatter: float = 0.2
    stays_blind: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Laws:
    """The law of each role, under the role's name, and what the roles do to the main rate's."""

    # A further rate moves much as the main one does.
    learning_rate: Law = Law(
        length_exponent=Normal(-0.18, 0.3), size_exponent=Normal(-0.2, 0.25), stall_exponent=-0.5
    )
    # Li et al. (arXiv 2503.04715) find a power of 0.57 of the tokens, and none of the size. Small
    # networks may be best with one batch size at every length.
    batch_size: Law = Law(
        length_exponent=Normal(0.55, 0.17),
        size_exponent=Normal(0.0, 0.15),
        stall_exponent=0.0,
        length_bend=0.2,
        law_fails=0.15,
        high_power=Normal(0.6, 0.25),
        steepness=Normal(0.0, 0.7),
        high_depth=Normal(0.0, 0.7),
        blind=0.03,
    )
    # Too little weight decay mostly costs little, and too much a lot. The best one may fall with
    # the length, but a run that overfits wants more of it, and depends on it far more. Most users
    # leave it at their optimizer's default, which says little.
    weight_decay: Law = Law(
        length_exponent=Normal(-0.1, 0.35),
        size_exponent=Normal(0.0, 0.25),
        stall_exponent=1.3,
        relative_scale=Normal(-1.5, 1.6),
        scale_exponent=Normal(0.2, 0.8),
        high_power=Normal(1.1, 0.3),
        steepness=Normal(1.3, 0.8),
        depth=Normal(0.5, 1.2),
        high_depth=Normal(3.0, 1.0),
        noise=Normal(-1.0, 1.0),
        blind=0.3,
        baseline_is_far=0.9,
    )

    # Every best rate goes as the batch size to this power. The usual rules are 0.5 for Adam, and 1
    # for SGD.
    batch_coupling: float = 0.6
    # Li et al.'s best rate goes as the tokens to the power 0.31. That coupling explains it, so the
    # rate's own power is centred on 0. Runs whose batch size is searched also seem less likely to
    # be many epochs long, and so to stall.
    rate_beside_batch: Normal = Normal(0.0, 0.2)
    stall_beside_batch: float = 0.1
    # More weight decay answers overfitting, so the rate need not fall as far. The two trade off
    # against each other, which makes the rate's law less sure.
    stall_beside_decay: float = -0.8
    bend_beside_decay: float = 0.3


@lru_cache(maxsize=8)
def main_prior(others: frozenset[str], laws: Laws, alone: Prior) -> Prior:
    """Return the main rate's prior in a search that carries these other roles too."""
    prior = alone
    if BATCH_SIZE in others:
        prior = replace(prior, length_exponent=laws.rate_beside_batch)
        prior = replace(prior, stall=laws.stall_beside_batch)
    if WEIGHT_DECAY in others:
        prior = replace(prior, stall_exponent=laws.stall_beside_decay)
        prior = replace(prior, length_bend=laws.bend_beside_decay)
    return prior


@lru_cache(maxsize=8)
def prior_of(role: str, laws: Laws, main: Prior) -> Prior:
    """Return the prior of a parameter with this role, other than the main rate."""
    law: Law = getattr(laws, role)
    return replace(
        main,
        **vars(law),
        is_main=False,
        # A run that diverges counts as a very poor one, on either side of the bottom.
        edge_binds=0.0,
        edge_absent=1.0,
        emerging_depth=law.depth,
    )
