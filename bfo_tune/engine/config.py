"""The constants of the search. The ablation in `benchmarks.suites` passes in others.

Targets are losses after warping: 0 for the best trial, and about 1 for the median one.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Config:
    """The constants that an ablation may vary. A lengthscale is the median of its prior."""

    # The height search ends after this many trials (fewer if it shares them with other parameters
    # or lengths), or once the best height is bracketed to `height_bracket` decades. Meanwhile other
    # numbers keep to the middle `start_width` of their range, so that they confound it less.
    height_trials: int = 7
    shared_height_trials: int = 5
    height_bracket: float = 0.45
    start_width: float = 0.5

    # One trial in `probe_every` may probe an untried stretch of a number's range. The stretch must
    # be `probe_gap` of the range times the count of numbers, or many numbers would use up a budget.
    probe_every: int = 2
    probe_gap: float = 0.13

    # Multiplies the posterior deviation in expected improvement. Below 1, because a small budget
    # cannot explore every dimension.
    exploration_scale: float = 0.7
    # The log of a proposal's mean rate stays this close to the best trial's (twice as far after 30
    # trials). Otherwise the search keeps returning to high rates where the loss is flat at chance.
    trust_region: float = 1.0
    # Exponents on the probabilities that a trial gives a result and meets its constraints. Both are
    # above 1: a failed trial also teaches less, and an untried point has even odds of being
    # feasible, so most trials would otherwise land on the infeasible side.
    failure_weight: float = 1.5
    constraint_weight: float = 3.0

    # Lengthscales for the features of a schedule with log=True (see `encoding.features.Rate`).
    mean_lengthscale: float = 1.7
    residue_lengthscale: float = 0.75
    profile_lengthscale: float = 1.2
    head_lengthscale: float = 4.5
    tail_lengthscale: float = 1.7
    edge_lengthscale: float = 1.3
    # Lengthscales for a schedule with log=False, a number and a choice, each scaled to its range.
    curve_lengthscale: float = 0.22
    number_lengthscale: float = 0.4
    choice_lengthscale: float = 1.5

    # Targets are nearly linear in the loss at first, and never reach this ceiling.
    warp_ceiling: float = 5.0
    # The prior mean is pessimistic, and rises by `residue_slope` for each unit of log residue. The
    # trials correct its level and that slope, each with the prior deviation `trend_deviation`.
    prior_mean: float = 1.5
    residue_slope: float = 0.7
    trend_deviation: float = 0.2
    # A finite loss counts as divergence if it rises from the best this many times as steeply as is
    # usual. Trials in a region where all diverge get a capped target and extra noise variance, so
    # that they do not shorten the lengthscales elsewhere.
    divergence_slope: float = 20.0
    diverged_target: float = 1.2
    diverged_noise: float = 1.3
    # The noise variance of a stopped trial's imputed target, as a share of the signal variance.
    stopped_noise: float = 0.1

    # The order rises every `order_interval` trials (the paper's omega), and when the best curve's
    # slope reaches `order_slope` of the steepest that its order allows (Lemma 3).
    order_interval: int = 10
    order_slope: float = 0.95

    # The variance of the detail in the targets that the kernel misses. A trial's own result counts
    # half in its rating when the noise variance is this large.
    detail_variance: float = 0.003

    # The prior variance of the kernel on all parameters together. A rate schedule's main effect has
    # the rest of 1, and each other parameter's has `effect_variance`; 0 turns main effects off.
    # Main effects let a trial teach about a parameter whatever the others' values were.
    joint_variance: float = 0.3
    effect_variance: float = 0.25
    # Where other parameters or lengths compete for the trials, the prior mean rises by this much
    # for each unit of squared distance from the shape's usual profile.
    profile_penalty: float = 5.0

    # The prior deviation of a constraint's slope across the range of each number.
    constraint_trend: float = 2.0
    # Hypervolume is measured from this far beyond each objective's worst target.
    reference_margin: float = 0.1

    # The prior deviation of how far the best log height moves from one option to another.
    # Inferring those moves assumes the noise variance `alignment_noise`.
    option_shift: float = 2.0
    alignment_noise: float = 0.03

    # A priori the best height goes with the length and with the size to these powers, each give or
    # take `drift_deviation`. In log height, the law bends by `drift_bend` for each factor of e in
    # length, as a random walk does, and each level scatters about it by `drift_scatter`.
    length_drift: float = -0.13
    size_drift: float = -0.27
    drift_deviation: float = 0.17
    drift_bend: float = 0.2
    drift_scatter: float = 0.13
    # What a diverged run counts for, in units of the loss from a rate that is e times too low.
    divergence_regret: float = 2.0

    # The cheapest rung gets `first_runs` runs, or twice that if other parameters are searched too.
    # Of a budget of 3, `cheap_budget` goes to the rungs below the target.
    first_runs: int = 8
    cheap_budget: float = 2.0
    # The first `bracket_trials` runs of a level lie `bracket_step` apart in log height.
    bracket_trials: int = 3
    bracket_step: float = 0.7
    # Short runs hide the cost of ending at a high rate, so the prior mean rises by this much for
    # each unit by which a profile's tail exceeds the usual one.
    tail_penalty: float = 3.0
    # The lengthscale of the log of a level's cost.
    length_lengthscale: float = 2.7


DEFAULT = Config()
