"""Decides which runs reached their end, where Tune does not say, by counting their reports.

A run is **whole** if it trained for all of its planned length, however short that was. Runs are
grouped by their planned length, and never by their size. In a space without a length they form one
group. A run's state can change once another run of its group has gone further.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TypeAlias

from bfo_tune._trials import FidelitySpace
from bfo_tune._trials.record import Trial, classify
from bfo_tune.ray._trial_state import TrackedTrial

# Gives the number of reports in a whole run, or None if the user has not declared it. It takes the
# run, and the number that the other runs suggest.
DeclaredReports: TypeAlias = Callable[[TrackedTrial, int], float | None]


class Judge:
    """Turns runs into the engine's trials. Make a new one whenever a run has changed.

    Args:
        runs: The runs, in any order.
        fidelity_space: The space's length and size.
        declared: What the user has declared with `full_length`.
    """

    def __init__(
        self,
        runs: Iterable[TrackedTrial],
        fidelity_space: FidelitySpace,
        declared: DeclaredReports = lambda run, suggested: None,
    ) -> None:
        self._runs = sorted(runs, key=lambda run: run.number)
        self._fidelity_space = fidelity_space
        self._length_name = fidelity_space.length_name
        self._declared = declared

    def trials(self) -> tuple[Trial, ...]:
        """Return the runs as the engine's trials."""
        return tuple(self._trial(run) for run in self._runs)

    def is_doubtful(self, run: TrackedTrial) -> bool:
        """Whether a scheduler may have stopped this run early, though no equal one went further."""
        if run.ending != "halted" or self._length_name is None:
            return False
        length = self._planned_length(run)
        if length in self._finished_steps:
            return False
        # If other runs return by themselves, it is suspicious that this one did not.
        may_have_been_stopped = run.scheduled or bool(self._finished_steps)
        has_enough_reports = run.step >= self._due.get(length, 1)
        fits_its_length = run.step in (length, self._reports_in_proportion(length))
        return may_have_been_stopped and has_enough_reports and not fits_its_length

    def _trial(self, run: TrackedTrial) -> Trial:
        progress = {} if self._reports_mislead(run) else run.progress
        trial = Trial(run.number, run.params, progress=progress, stage=run.stage)
        value = run.values or run.value
        if run.ending == "failed":
            return classify(trial, "crashed", value)
        if run.ending in ("running", "interrupted") and not self._lost_only_its_completion(run):
            return classify(trial, run.ending, value)
        if self._is_whole(run) or (run.value is None and run.ending == "finished"):
            return classify(trial, "finished", value)
        if run.progress or run.diverged:
            return classify(trial, "cut", value)
        # A run that was stopped before it reported the metric leaves nothing to learn from.
        return classify(trial, "withdrawn", value)

    def _reports_mislead(self, run: TrackedTrial) -> bool:
        """Whether the engine, which reads from the reports how far a run got, would undercount."""
        reached_its_end = run.step >= self._due.get(self._planned_length(run), 0)
        if reached_its_end:
            return run.diverged and run.settled and self._length_name is not None
        return run.restarted and run.ending == "finished"

    def _is_whole(self, run: TrackedTrial) -> bool:
        finished = run.ending == "finished"
        has_no_usable_count = run.trial_id is None or not run.step or (finished and run.restarted)
        if has_no_usable_count:
            return finished
        length = self._planned_length(run)
        declared = self._declared(run, self._suggested.get(length, 1))
        if declared is not None:
            return run.step >= declared
        if run.ending != "halted":
            return finished or self._lost_only_its_completion(run)
        if self.is_doubtful(run):
            return run.step >= self._reports_in_proportion(length)
        return self._a_parameter_sets_the_length or run.step >= self._due[length]

    def _lost_only_its_completion(self, run: TrackedTrial) -> bool:
        """Whether an interrupted run made just as many reports as each of several finished ones."""
        steps = self._finished_steps.get(self._planned_length(run), [])
        return run.ending == "interrupted" and len(steps) > 1 and set(steps) == {run.step}

    def _planned_length(self, run: TrackedTrial) -> int:
        return 1 if self._length_name is None else int(run.params[self._length_name])

    def _reports_in_proportion(self, length: int) -> int:
        """Return the reports of a run of this length that reports as often as shorter ones did."""
        scaled = [
            reports * length // shorter
            for shorter, reports in self._furthest.items()
            if shorter < length
        ]
        return max(scaled, default=0)

    def _most_reports(self, runs: list[TrackedTrial]) -> dict[int, int]:
        """Return the most reports that a run of each planned length is known to make."""
        most: dict[int, int] = {}
        for run in runs:
            reports = run.step
            is_over = run.settled or self._lost_only_its_completion(run)
            if self._length_name is None and not is_over:
                # Tune let the run go on after its last report, so it has at least one more.
                reports += 1
            length = self._planned_length(run)
            most[length] = max(most.get(length, 0), reports)
        return most

    @cached_property
    def _reporting_runs(self) -> list[TrackedTrial]:
        """The runs that have reported under Tune. Added results have no count of reports."""
        return [run for run in self._runs if run.trial_id is not None and run.step]

    @cached_property
    def _finished_steps(self) -> dict[int, list[int]]:
        """For each planned length, the number of reports of every run that is known to be whole."""
        steps: dict[int, list[int]] = {}
        for run in self._reporting_runs:
            if run.ending == "finished" and not run.restarted:
                steps.setdefault(self._planned_length(run), []).append(run.step)
        return steps

    @cached_property
    def _furthest(self) -> dict[int, int]:
        """For each planned length, the most reports that a run is known to make."""
        return self._most_reports(self._reporting_runs)

    @cached_property
    def _due(self) -> dict[int, int]:
        """For each planned length, the fewest reports that a whole run can have made."""
        return _reports_due(self._furthest)

    @cached_property
    def _suggested(self) -> dict[int, int]:
        """The same as `_due`, but from only those runs that may overrule `full_length`.

        A run of length 1 makes one report whatever the interval between reports, so it says nothing
        about longer runs.
        """
        if self._length_name is None:
            return self._due
        informative = [
            run for run in self._reporting_runs if self._planned_length(run) != 1 or run.step != 1
        ]
        return _reports_due(self._most_reports(informative))

    @cached_property
    def _a_parameter_sets_the_length(self) -> bool:
        """Whether each run made as many reports as one parameter says, as `epochs=randint` does.

        The runs then differ in length although none of them was stopped early.
        """
        ended = [run for run in self._reporting_runs if run.settled]
        if self._length_name is not None or len({run.step for run in ended}) < 2:
            return False
        names = ended[0].params.keys() - self._fidelity_space.variables.keys()
        return any(all(run.params[name] == run.step for run in ended) for name in names)


def _reports_due(seen: dict[int, int]) -> dict[int, int]:
    """Return the fewest reports in a whole run of each planned length, given the most `seen`.

    The first run of a length may itself have been stopped, so the pattern is read from all lengths.
    """
    if not seen:
        return {}
    most = max(seen.values())
    reports_every_step = (
        most > 1
        and any(reports == length for length, reports in seen.items())
        and all(reports <= length for length, reports in seen.items())
    )
    if reports_every_step:
        return {length: length for length in seen}
    same_count_at_every_length = seen[min(seen)] == most
    if same_count_at_every_length:
        return dict.fromkeys(seen, most)
    # The runs report at an interval. One report may be an extra, at the start or at the end.
    due = {}
    for length in seen:
        scaled = [(seen[other] - 1) * length // other for other in seen if other <= length]
        due[length] = max(seen[length], *scaled)
    return due
