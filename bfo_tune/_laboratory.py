"""Wording that the command and its report share. A `Summary` speaks of Python's arguments."""

from bfo_tune._trials import History


def way_to_a_verdict(history: History) -> str:
    """Say what a search without a verdict still needs for one."""
    if history.settings.confirm:
        return "The confirming runs do not all have a score yet."
    given = {"--budget": history.settings.budget, "--baseline": history.baseline}
    missing = ", ".join(option for option, value in given.items() if value is None)
    return f"For a verdict, use bfo-tune edit with {missing}{' and ' * bool(missing)}--confirm 3."
