"""Which of Tune's trials ran to their end, and so what each is to the engine."""

import math
from collections.abc import Callable, Iterable

from bfo_tune._trials.record import Trial, classify
from bfo_tune.ray._runs import Run


def judge(
    runs: Iterable[Run],
    declared: Callable[[Run, int], float | None] = lambda run, furthest: None,
    length: str | None = None,
) -> tuple[Trial, ...]:
    """The runs as the engine's trials. A state can change once longer runs have been seen.

    Args:
        runs: The runs, in any order.
        declared: How many reports make a run whole, if the user has said so. It is also given
            how far the runs of that planned length have gone.
        length: The parameter that holds a run's planned length, if there is one.
    """

    def planned(run: Run) -> int:
        return 1 if length is None else int(run.params[length])

    runs = sorted(runs, key=lambda run: run.number)
    own = [run for run in runs if run.trial_id is not None and run.step]
    finished: dict[int, list[int]] = {}
    for run in own:
        if run.ending == "finished":
            finished.setdefault(planned(run), []).append(run.step)
    usual = {n: steps[0] for n, steps in finished.items() if len(steps) > 1 == len(set(steps))}
    # Word of a run's end can be lost: ConcurrencyLimiter withholds it for a rerun, and Tune's
    # snapshot may miss it. Such a run counts if it is as long as all those that finished.
    unannounced = {
        run.number
        for run in own
        if run.step == usual.get(planned(run))
        and (run.ending == "cut" or (run.rerun and run.ending == "running"))
    }
    furthest: dict[int, int] = {}
    for run in own:
        # A trial that Tune let go on is longer than its last report.
        step = run.step + (not run.settled and run.number not in unannounced)
        furthest[planned(run)] = max(furthest.get(planned(run), 0), step)
    due = furthest if length is None else _reports_due(own, planned)
    # One report in a run of length 1 does not show the interval, so it yields to a declared number.
    telling = [run for run in own if (planned(run), run.step) != (1, 1)]
    hints = furthest if length is None else _reports_due(telling, planned)
    chosen = length is None and _length_is_searched([run for run in own if run.settled])

    def is_whole(run: Run) -> bool:
        if run.trial_id is None or not run.step:
            return run.ending == "finished"
        if (reports := declared(run, hints.get(planned(run), 1))) is not None:
            return run.step >= reports
        if run.ending == "halted":
            return chosen or run.step >= due[planned(run)]
        return run.ending == "finished" or run.number in unannounced

    def classified(run: Run) -> Trial:
        value, progress = run.values or run.value, run.progress
        diverged = run.value is not None and not math.isfinite(run.value)
        at_end = run.settled and run.step >= due.get(planned(run), 0)
        if diverged and at_end and length is not None:
            progress = {}  # It ran to its end. A report of divergence would price it as cut.
        trial = Trial(run.number, run.params, progress=progress, stage=run.stage)
        if not run.settled and run.number not in unannounced:
            return classify(trial, "running" if run.ending == "running" else "crashed", value)
        if run.value is None:
            ran = run.ending == "finished" or is_whole(run)
            return classify(trial, "finished" if ran else "withdrawn")
        # A run that was cut without a report of its own leaves nothing to learn from.
        cut = run.progress or diverged
        return classify(
            trial, "finished" if is_whole(run) else "cut" if cut else "withdrawn", value
        )

    return tuple(map(classified, runs))


def _reports_due(runs: list[Run], planned: Callable[[Run], int]) -> dict[int, int]:
    """How many reports a whole run of each planned length makes at least.

    The first run of a length may be the one that is cut, so the other lengths have to tell.
    """
    seen: dict[int, int] = {}
    for run in runs:
        seen[planned(run)] = max(seen.get(planned(run), 0), run.step)
    if not seen:
        return {}
    most = max(seen.values())
    if most > 1 and any(n == x for n, x in seen.items()) and all(x <= n for n, x in seen.items()):
        return {n: n for n in seen}  # One report for each epoch or step.
    if seen[min(seen)] == most:
        return dict.fromkeys(seen, most)  # As many reports whatever the length.
    # Reports at an interval. One of them may be an extra, at the start or at the end.
    return {
        n: max(seen[n], *((x - 1) * n // other for other, x in seen.items() if other <= n))
        for n in seen
    }


def _length_is_searched(ended: list[Run]) -> bool:
    """Whether the runs differ in length, yet each is exactly as long as one parameter says."""
    return len({run.step for run in ended}) > 1 and any(
        all(run.params[name] == run.step for run in ended) for name in ended[0].params
    )
