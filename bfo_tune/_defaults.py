"""What `find_schedule` and `bfo-tune run` search, given only the user's rate and run length."""

# The top of the range, over the user's peak. The range spans four decades, so it is centred on it.
HEADROOM = 100
# A trial needs two updates to decay at all.
_FEWEST_STEPS = 2
# The shortest trial is this share of a full run, or less if the budget would not otherwise pay for
# `_FEWEST_TRIALS` of them.
_SHORTEST_SHARE = 1 / 16
_FEWEST_TRIALS = 8


def shortest_length(steps: int, budget: float) -> int:
    """Return the length of the shortest trial, for a full run of `steps` updates."""
    share = min(_SHORTEST_SHARE, budget / _FEWEST_TRIALS)
    return max(int(steps * share), _FEWEST_STEPS)
