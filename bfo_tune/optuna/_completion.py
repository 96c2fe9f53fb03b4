"""Whether a study can and should go on after one of its trials has ended."""

from dataclasses import replace

from bfo_tune import engine
from bfo_tune._trials import ADDED
from bfo_tune.engine import budget
from bfo_tune.optuna import _pricing
from bfo_tune.optuna._whole_study import WholeStudy

# A trial that ends before it can be priced does not use up the budget. This many in a row stop the
# study, which would otherwise run a broken objective for ever.
_MOST_FALSE_STARTS = 10


def check_settings(whole: WholeStudy) -> None:
    """Refuse settings that cannot work, once a complete trial has shown the space."""
    if not any(t.state == "complete" and t.stage != ADDED for t in whole.ledger.trials):
        return
    # The roles may name parameters that are still to come, so `_roles` checks those.
    history = replace(whole.history, settings=replace(whole.history.settings, roles=()))
    if whole.discrete:
        # An option that has not been tried yet may still bring a schedule for the confirming runs
        # to compare with, so only the budget can be judged.
        budget.check(history)
    else:
        engine.check(history)


def is_over(whole: WholeStudy) -> bool:
    """Whether the budget is spent and no trial is running, or the objective seems to be broken."""
    job = engine.next_job(whole.ledger)
    if isinstance(job, engine.Done) and not job.running and not _pricing.is_unpriced(whole):
        return True
    return _only_false_starts(whole)


def _only_false_starts(whole: WholeStudy) -> bool:
    """Whether each of the latest trials ended before it could be priced."""
    limit = whole.ledger.settings.budget
    latest = whole.snapshot.records[-_MOST_FALSE_STARTS:]
    ended = [record for record in latest if record.trial.state != "pending"]
    if limit is None or len(ended) < _MOST_FALSE_STARTS:
        return False
    if limit < 1:
        return not any(record.fidelity_variables for record in ended)
    return all(record.ticket is None and record.trial.value is None for record in ended)
