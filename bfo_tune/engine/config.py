"""The constants of the search. A benchmark may pass in others, to measure what each is worth.

Targets are losses after warping: 0 for the best trial, and about 1 for the median one. A valley's
*scale* is the loss that a rate e times too low adds. `peak` defines its other terms.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from bfo_tune.engine.peak.laws import Laws
from bfo_tune.engine.peak.prior import Prior


class Margin(NamedTuple):
    """The expected gain that is asked for, in the valley's scales, and the probability of any."""

    gain: float
    probability: float


@dataclass(frozen=True, kw_only=True)
class Config:
    """The constants that an ablation may vary. A lengthscale is the median of its prior."""

    # The priors of the main rate's model, and of the other roles' models.
    peak: Prior = field(default_factory=Prior)
    laws: Laws = field(default_factory=Laws)

    # The first runs search the rate alone: `rate_trials` of them, or `shared_rate_trials` if other
    # parameters or lengths compete for the trials. A pending one counts as `pending_share` of one.
    # Meanwhile other numbers keep to the middle `start_width` of their range, to confound it less.
    rate_trials: int = 7
    shared_rate_trials: int = 5
    pending_share: float = 0.4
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
    # trials correct its offset and that slope, each with the prior deviation `trend_deviation`.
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

    # The prior deviation of how far the best log mean rate moves from one option to another.
    # Inferring those moves assumes the noise variance `alignment_noise`.
    option_shift: float = 2.0
    alignment_noise: float = 0.03

    # A run that serves to find the best rate is wanted this far to either side of it, in the log.
    # Until `bracket_trials` runs and one more have shown a valley, the posterior is raised to the
    # power `tempering`, so that a poor baseline or a lucky run cannot hold them all in one place.
    flank: float = 0.8
    tempering: float = 0.7
    # The same distance for the other roles, whose valleys are wider.
    role_flank: float = 1.0
    # The cheapest rung tries at least the first number of a role's values, and at most the second
    # if anything else is to be searched. Dearer rungs have their own pair.
    role_values: tuple[int, int] = (3, 5)
    dearer_role_values: tuple[int, int] = (2, 3)
    # Full runs stop varying the rate alone once that is expected to gain less, in scales.
    least_gain: float = 0.08
    # A run whose log rate would lie this near to the baseline's runs the baseline itself.
    baseline_reach: float = 0.2
    # After a dear run blows up, the log peak stays this far below it, or halfway to a sound one.
    retreat: float = 0.6
    # Two runs are alike if all but their rates lie within this many lengthscales of each other.
    alike: float = 0.1

    # These are probabilities that a rung's runs learnt anything. Below the first, it is blind.
    least_learnt: float = 0.55
    # Below this, a first rung goes on searching the rate alone.
    sure_learnt: float = 0.9
    # The result trusts a valley only from here on, since any of several rungs may be lucky.
    shown_learnt: float = 0.8
    # A blind rung gives way to dearer ones once it has had the runs that `blind_share` of the
    # budget pays for, within the bounds `blind_runs`.
    blind_share: float = 0.15
    blind_runs: tuple[int, int] = (4, 7)
    # Full runs are then given up until the cost `late_amount` is left for the rungs below them.
    # The search moves to the dearest rung that this buys `late_runs` times, of at most the cost
    # `late_cost`. On the way, it tries those whose fewest runs cost `late_share` of the amount.
    late_amount: float = 2.0
    late_runs: float = 3.0
    late_cost: float = 0.58
    late_share: float = 0.08

    # What it takes for an untested rate to be recommended over a full run, and over the baseline.
    # The baseline also gives way to a shape or other params whose target is `clear_lead` less.
    over_full_run: Margin = Margin(gain=0.25, probability=0.78)
    over_baseline: Margin = Margin(gain=0.13, probability=0.68)
    over_baseline_when_blind: Margin = Margin(gain=0.6, probability=0.8)
    clear_lead: float = 0.1
    # The summary warns if the recommendation has this probability of losing the share `bad_loss` of
    # what can be learnt.
    warning_risk: float = 0.2
    bad_loss: float = 0.25
    # Added results are set aside if the search's own differ from their neighbours among them this
    # many times as steeply as results from one source do.
    contradiction: float = 4.0

    # The cheapest rung gets `first_runs` runs, and `first_runs_per_role` more for each further
    # role. If a parameter without a role is searched too, it gets twice `first_runs` instead.
    first_runs: int = 8
    first_runs_per_role: int = 3
    # Of a budget of 3, this much goes to the rungs below the target. Larger budgets scale it up.
    cheap_budget: float = 2.0
    # This many first runs of each dearer rung search the rate alone.
    bracket_trials: int = 3
    # Short runs hide the cost of ending at a high rate, so the prior mean rises by this much for
    # each unit by which a profile's tail exceeds the usual one.
    tail_penalty: float = 3.0
    # The lengthscale of the log of a fidelity's cost.
    fidelity_lengthscale: float = 2.7


DEFAULT = Config()
