"""Switch off parts of the method through the engine's `Config`, on families of random problems."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bfo_tune.engine.peak.prior import Normal, Prior

from .. import tables
from ..methods import ours
from ..problems import families
from ..suite import Family, Method, Suite
from ..tables import Rows

# Added to each excess, in per cent, so that the last hundredths do not rule the geometric mean.
FLOOR = 0.2
_OFF = 1e6  # a lengthscale at which a feature no longer counts

# Each group's families, and the number of problems drawn from each and the budgets.
GROUPS = {
    "formulas": (
        "edge interior convex noisy plateau collapse more_parameters linear_scale",
        30,
        [20],
    ),
    "warm-up": ("warm_up", 200, [20]),
    "spaces": ("options numbers", 60, [20, 30]),
    "networks": ("weight_decay three_to_five_parameters", 40, [20]),
    "lengths": ("drifting drifting_with_numbers regression", 80, [3, 5]),
    "long-networks": ("plenty_of_data little_data fine_tuning more_hyperparameters", 40, [3]),
}
_FORMULAS, _MIXED, _LONG = ["formulas", "warm-up"], ["spaces", "networks"], ["lengths", "long-*"]
# The groups on which each part is tried, and the fields that switch it off.
PARTS = {
    "nothing": (["*"], {}),
    "peak-search": (_FORMULAS, {"rate_trials": 0, "shared_rate_trials": 0}),
    "warping": (_FORMULAS, {"warp_ceiling": 1e3}),
    "residue": (_FORMULAS, {"residue_lengthscale": _OFF, "trend_deviation": 0, "residue_slope": 0}),
    "head-and-tail": (_FORMULAS, {"head_lengthscale": _OFF, "tail_lengthscale": _OFF}),
    "finite-divergence": (_FORMULAS, {"divergence_slope": 1e300}),
    "edge": (_FORMULAS, {"edge_lengthscale": _OFF}),
    "trust-region": (_FORMULAS, {"trust_region": _OFF}),
    "order-growth": (_FORMULAS, {"order_interval": 10**6, "order_slope": 2.0}),
    "middle-start": (_MIXED, {"start_width": 1.0}),
    "probes": (_MIXED, {"probe_gap": 2.0}),
    "pessimism": (_MIXED, {"prior_mean": 0.0, "exploration_scale": 1.0}),
    "main-effects": (_MIXED, {"effect_variance": 0.0}),
    "option-shifts": (["spaces"], {"option_shift": 0.0}),
    "profile-penalty": (["spaces"], {"profile_penalty": 0.0}),
    "bracketing": (_LONG, {"bracket_trials": 0}),
    "stall": (_LONG, {"peak": Prior(stall=1e-6)}),
    "drift-prior": (_LONG, {"peak": Prior(length_exponent=Normal(0.0, 0.2))}),
    "tail-penalty": (_LONG, {"tail_penalty": 0.0}),
}
# The first two were recorded at commit e103353, whose method had all five parts.
JOINT = {"nothing": ([], {}), "doubtful": ([], {}), "present": (["*"], {})}


def _report(rows: Rows) -> Iterator[str]:
    """Compare each search with the best on its problem, and with the one that lacks nothing."""
    logs = []
    for own in tables.grouped(rows, "problem", "seed", "budget").values():
        scores = np.minimum([row["score"] for row in own], 1e300)
        values = np.log(np.minimum(100 * (np.log(scores) - np.log(scores.min())), 100) + FLOOR)
        if own[0]["method"] == "nothing":
            logs += [
                r | {"log": v, "change": v - values[0]} for r, v in zip(own, values, strict=True)
            ]

    def mean(own: Rows) -> str:
        return f"{np.exp(np.mean([row['log'] for row in own])) - FLOOR:.1f}"

    def ratio(own: Rows) -> str:
        changes = np.array([row["change"] for row in own])
        margin = 2 * changes.std() / np.sqrt(changes.size)
        return "{:.2f} ({:.2f}, {:.2f})".format(
            *np.exp(changes.mean() + margin * np.array([0, -1, 1]))
        )

    for group in GROUPS:
        own = [row for row in logs if row["problem"].startswith(f"{group}/")]
        yield from tables.by_problem(
            f"## {group}", own, mean, Ratio=ratio, Problems=lambda r: str(len(r))
        )


def _family(name: str, seeds: int, budgets: list[int]) -> Family:
    draw = getattr(families, name)
    return Family(lambda seed: draw(np.random.default_rng(seed)), seeds, budgets=budgets)


def _suite(lacking: str, parts: dict) -> Suite:
    return Suite(
        f"{lacking} A cell is the geometric mean of the per cent above the best that any method "
        "found for that problem. The ratio compares that, plus 0.2, with `nothing`, within two "
        "standard errors. Above 1, what is lacking helps.",
        {
            f"{group}/{name}": _family(name, seeds, budgets)
            for group, (names, seeds, budgets) in GROUPS.items()
            for name in names.split()
        },
        {
            name: Method(partial(ours.search, config=config), only=[f"{g}/*" for g in groups])
            for name, (groups, config) in parts.items()
        },
        _report,
    )


SUITES = {
    "ablation": _suite("Each method lacks one part.", PARTS),
    "joint": _suite(
        "`doubtful` lacks main effects, the noise discount, second looks, number shifts and gap "
        "scaling. The `present` method lacks only the last three.",
        JOINT,
    ),
}
