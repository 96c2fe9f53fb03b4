"""A seeded state machine that takes a host through the accidents of real runs, by its own clock.

It keeps its own account of every run, and checks these invariants against that:

    ends      The search ends.
    budget    What the runs really cost stays within the budget.
    results   No result is lost, and none is made up.
    idle      No worker idles while there is work.
    freeze    The choice is frozen only after every run of the search has ended.
    winner    Interruptions alone never change which side wins.
    replay    Another process makes the model's proposals again from the stored trials alone.

A host is one of the three classes named `Simulated`. It has these methods:

    start(worker)                  (handle, params) of a new run, "wait" or "done". Never blocks.
    report, prune(handle, value, step), finish(handle, value, step), crash(handle), kill(handle)
    resume()                       Every process is killed, and started again from storage.
    live()                         The handles of the runs that go on.
    raise_budget(budget), advance(seconds), trials(), summary(), close()
"""

import math
import random
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bfo_tune import Curve, Float, Length, Schedule, Size, Trial, engine
from bfo_tune._trials import FidelitySpace, History, Settings, feasible
from bfo_tune._trials.record import CONFIRMING
from bfo_tune._trials.roles import peak_or_value

INTERRUPTIONS = ("kill", "resume")
ACCIDENTS = (*INTERRUPTIONS, "crash", "prune", "nan", "raise")
BASELINE = {"lr": Curve.linear(0.5), "wd": 0.5}
DAY = 86400.0
# Far more than any case needs.
MOST_RUNS, MOST_IDLE_DAYS = 400, 100
# The steps of a run in a space without a length, and how many reports a run makes.
STEPS, REPORTS = 100, 4
NOISE, SLACK = 1e-3, 1e-8


class Broken(AssertionError):
    """An invariant does not hold. The message starts with its name."""


@dataclass(frozen=True)
class Case:
    """One search and what may befall it.

    Attributes:
        baseline: None, "poor" if it is far the worst config, or "good" if it is far the best in a
            full run. Cheaper runs never show that it is good.
        reports: Whether reports are numbered by "step", by their "count", or are "none".
        seconds: The least and the most that a full run takes.
        accidents: The kinds that can happen.
        hazard: The chance of one before each report.
        roles: The roles that the user gives.
    """

    seed: int
    space: dict[str, Any]
    mode: str = "min"
    budget: float = 3
    confirm: int = 0
    baseline: str | None = None
    workers: int = 4
    reports: str = "step"
    seconds: tuple[float, float] = (600, 7200)
    accidents: tuple[str, ...] = INTERRUPTIONS
    hazard: float = 0.1
    roles: dict[str, str] = field(default_factory=dict)

    @classmethod
    def draw(cls, seed):
        pick = (rng := random.Random(seed)).choice
        lengths, sizes = {"n": Length(4, 64)}, {"w": Size({"s": 1, "m": 4, "l": 16})}
        both = {"n": Length(8, 32), "w": Size({1: 1, 2: 3})}
        fidelity_variables = pick([{}, {}, lengths, {"n": Length(12, 32)}, sizes, both])
        budgets = [1, 2, 3, 4.5, 6] if not fidelity_variables else [1, 1.5, 2, 3, 3.4]
        budgets += [0.35, 0.5, 0.9] if fidelity_variables in (lengths, sizes, both) else []
        shape = pick(["linear", "linear", "linear", "decreasing"])
        others = pick([{}, {}, {}, {"wd": Float(0, 1)}])
        some = tuple(rng.sample(ACCIDENTS, rng.randint(1, 3)))
        return cls(
            seed,
            {"lr": Schedule(0, 1, shape), **others, **fidelity_variables},
            pick(["min", "max"]),
            pick(budgets),
            pick([0, 1, 2, 2, 3]),
            pick([None, "poor", "poor", "good"]),
            rng.randint(1, 8),
            pick(["step", "step", "count", "none"]),
            pick([(1, 10), (600, 7200), (DAY, 5 * DAY), (1, 5 * DAY)]),
            pick([INTERRUPTIONS, ACCIDENTS, some]),
            pick([0.03, 0.1, 0.3]),
        )

    @property
    def options(self):
        """The arguments that all hosts share."""
        baseline = self.baseline and {k: x for k, x in BASELINE.items() if k in self.space}
        shared = {"seed": self.seed, "budget": self.budget, "confirm": self.confirm}
        return {**shared, "baseline": baseline, "roles": self.roles, "workers": self.workers}


@dataclass(eq=False)
class Run:
    """What really became of a run.

    `state` is the one that its trial should have. `before` is what the host had stored of the other
    trials when it began.
    """

    handle: Any
    worker: int
    trial: Trial
    cost: float
    loss: float
    steps: list[int]
    interval: float
    due: float
    before: History
    made: int = 0
    state: str = "pending"
    value: float | None = None
    part: float = 1.0

    @property
    def confirms(self):
        return self.trial.stage in CONFIRMING


def drawn(history, number, fixed, config):
    """Stands in for the model's proposals, which take most of the time and decide no job."""
    rng, schedule = np.random.default_rng([history.settings.seed, number]), history.space["lr"]
    (coefficients,) = feasible.random_coefficients(schedule, rng, 1, schedule.order)
    params = {"lr": Curve(coefficients), "wd": rng.random(), **fixed}
    return Trial(number, {name: params[name] for name in history.space}, stage="design")


def replayed(history, number):
    """The trial that the engine proposes next, given nothing but this history."""
    return engine.propose(history, number, engine.next_job(history))


def is_same(ours, theirs):
    """Whether two values of a parameter are equal, but for digits that storing may change."""
    if isinstance(ours, Curve):
        return np.allclose(ours.steps(20), theirs.steps(20), rtol=1e-6, atol=0)
    if isinstance(ours, float):
        return math.isclose(ours, theirs, rel_tol=1e-6)
    return ours == theirs


def check(make_host, case):
    """Run a case to its end. Raises `Broken`, or returns the machine."""
    machine = Machine(make_host(case), case).run()
    if machine.seen and machine.seen.keys() <= set(INTERRUPTIONS):
        calm = replace(case, accidents=(), workers=1)
        ours, theirs = machine.outcome(), Machine(make_host(calm), calm).run().outcome()
        machine.require(ours == theirs, "winner", f"{ours}, but {theirs} without interruptions")
    return machine


class Machine:
    def __init__(self, host, case):
        self.host, self.case, self.rng = host, case, random.Random(case.seed + 0.5)
        self.fidelity_space, self.budget, self.now = FidelitySpace(case.space), case.budget, 0.0
        self.sign = 1 if case.mode == "min" else -1
        self.runs, self.seen, self.log, self.summary = [], Counter(), [], None
        # The confirming runs since the search's last run, and whether the budget has grown since.
        self.frozen, self.raised = [], False

    def run(self):
        try:
            idle_days = 0
            while (answers := self.offer_work()) != {"done"} or self.running or self.goes_on():
                if self.running:
                    self.next_event()
                    self.check_results()
                elif answers != {"done"}:
                    idle_days += 1
                    self.require(idle_days < MOST_IDLE_DAYS, "ends", "it waits, and nothing runs")
                    self.advance(self.now + DAY)
            self.check_results()
            self.check_winner()
        finally:
            self.host.close()
        return self

    @property
    def running(self):
        return [run for run in self.runs if run.state == "pending"]

    def history(self):
        """The host's trials, with the case's own settings in place of what the host remembers."""
        case = self.case
        settings = Settings(case.seed, budget=self.budget, confirm=case.confirm, roles=case.roles)
        empty = History(case.space, case.mode, settings, baseline=case.options["baseline"])
        return empty.only(self.host.trials())

    def require(self, holds, invariant, problem):
        if not holds:
            raise Broken("\n".join([f"{invariant}: {problem}", str(self.case), *self.log]))

    def note(self, text):
        self.log.append(f"{self.now:12.1f} s  {text}")

    # What happens.

    def offer_work(self):
        """Let the free workers ask until none gets a run. Return what they were told last."""
        while True:
            free = sorted(set(range(self.case.workers)) - {run.worker for run in self.running})
            answers = set()
            for worker in self.rng.sample(free, len(free)):
                answer = self.host.start(worker)
                if not isinstance(answer, str):
                    self.begin(worker, *answer)
                    break
                answers.add(answer)
            else:
                if answers:
                    self.check_idle()
                return answers

    def begin(self, worker, handle, params):
        known = {run.trial.id for run in self.runs}
        history = self.history()
        new = [t for t in history.trials if t.id not in known and t.state == "pending"]
        self.require([t.params for t in new] == [params], "results", f"{params} began as {new}")
        length, cost = params.get("n", STEPS), self.fidelity_space.cost(params)
        counts = range(1, REPORTS + 1)
        steps = {"step": [length * k // REPORTS for k in counts], "count": [*counts]}
        steps = steps.get(self.case.reports, [None])
        interval = cost * math.exp(self.rng.uniform(*np.log(self.case.seconds))) / len(steps)
        loss = self.loss(params)
        before = history.only([trial for trial in history.trials if trial.id != new[0].id])
        run = Run(handle, worker, new[0], cost, loss, steps, interval, self.now + interval, before)
        self.runs.append(run)
        self.note(
            f"{run.trial.id} begins: {run.trial.stage}, {self.fidelity_space.fidelity_of(params)}"
        )
        self.require(len(self.runs) < MOST_RUNS, "ends", "it keeps starting runs")
        self.check_freeze(run)
        self.check_budget()

    def next_event(self):
        """Go on until a run ends or an accident happens, or now and then only to a report."""
        while True:
            run = min(self.running, key=lambda run: run.due)
            if self.strikes():
                self.advance(self.rng.uniform(self.now, run.due))
                self.accident(self.rng.choice(self.case.accidents), self.rng.choice(self.running))
                return
            self.advance(run.due)
            step, run.made, run.due = run.steps[run.made], run.made + 1, run.due + run.interval
            if run.made == len(run.steps):
                self.end(run, "complete", self.observe(run))
                self.host.finish(run.handle, run.value, step)
                return
            self.host.report(run.handle, self.observe(run, early=True), step)
            if self.rng.random() < 0.1:
                return

    def strikes(self):
        """Accidents stop after a while, or else no search would have to end."""
        return (
            self.case.accidents and self.seen.total() < 12 and self.rng.random() < self.case.hazard
        )

    def goes_on(self):
        """A search that has ended may be resumed, or get a larger budget."""
        kinds = [kind for kind in self.case.accidents if kind in ("resume", "raise")]
        if again := bool(kinds) and self.seen.total() < 12 and self.rng.random() < 0.3:
            self.accident(self.rng.choice(kinds), None)
        return again

    def accident(self, kind, run):
        midway = run is not None and run.made + 1 < len(run.steps)
        if (kind == "prune" and not midway) or (kind == "raise" and self.seen[kind] == 2):
            return
        self.seen[kind] += 1
        self.note(kind)
        if kind == "raise":
            self.budget, self.raised = self.budget + self.rng.choice([0.1, 0.5, 1, 2]), True
            self.host.raise_budget(self.budget)
        elif kind == "resume":
            self.host.resume()
            for other in self.running:
                other.made, other.due = 0, self.now + other.interval
                if other.handle not in self.host.live():
                    self.end(other, "cancelled")
        elif kind in ("kill", "crash"):
            self.end(run, "cancelled" if kind == "kill" else "failed")
            getattr(self.host, kind)(run.handle)
        elif kind == "nan" and (not midway or self.rng.random() < 0.5):
            self.end(run, "diverged")
            self.host.finish(run.handle, math.nan, run.steps[-1])
        else:
            value = math.nan if kind == "nan" else self.observe(run, early=True)
            self.end(run, "diverged" if kind == "nan" else "stopped")
            run.part = run.steps[run.made] / run.steps[-1]
            self.host.prune(run.handle, value, run.steps[run.made])
        if self.frozen and kind in INTERRUPTIONS:
            self.check_winner()

    def end(self, run, state, value=None):
        run.state, run.value, run.part = state, value, float(state != "cancelled")
        self.note(f"{run.trial.id} is {state} after {run.made} reports")

    def advance(self, until):
        self.host.advance(until - self.now)
        self.now = until

    def loss(self, params):
        if self.is_baseline(params):
            return (
                0.0
                if self.case.baseline == "good" and self.fidelity_space.is_target(params)
                else 9.0
            )
        valley = math.log(peak_or_value(params["lr"]) / 0.02 + 1e-3) ** 2 / 20
        valley += math.log(params.get("bs", 64) / 64) ** 2 / 50
        return 1 + valley - 0.1 * math.log(self.fidelity_space.cost(params))

    def observe(self, run, early=False):
        return self.sign * (run.loss + early + NOISE * self.rng.random())

    def is_baseline(self, params):
        if self.case.baseline is None:
            return False
        return np.allclose(params["lr"].steps(4), BASELINE["lr"].steps(4), rtol=1e-6)

    # What must hold.

    def check_budget(self):
        spent = sum(run.cost * run.part for run in self.runs if not run.confirms)
        self.require(spent <= self.budget + SLACK, "budget", f"{spent} of {self.budget} is spent")
        for side in self.sides():
            made = [run for run in side if run.state != "cancelled"]
            counted = [run for run in made if run.state not in ("failed", "stopped")]
            within = len(made) <= 2 * self.case.confirm and len(counted) <= self.case.confirm
            self.require(within, "budget", "a side has too many confirming runs")

    def check_results(self):
        trials = {trial.id: trial for trial in self.host.trials()}
        for run in self.runs:
            trial = trials.pop(run.trial.id, None)
            # A host may take a while to notice that a run was killed.
            states = (run.state, "pending") if run.state == "cancelled" else (run.state,)
            same = trial and trial.state in states and trial.params == run.trial.params
            same = same and (run.state == "diverged" or trial.value == run.value)
            same = same or (trial and trial.state == "complete" and self.may_look_whole(run))
            self.require(same, "results", f"a run that is {run.state} is recorded as {trial}")
        extra = [trial for trial in trials.values() if trial.state != "cancelled"]
        self.require(not extra, "results", f"{extra} never ran")

    def may_look_whole(self, run):
        """Tune does not say that it cut a run, and a full run's count of reports leaves open how
        many a short one makes. Only a finished run of that length settles it."""
        length = self.fidelity_space.length_fraction
        ended = {length(other.trial.params) for other in self.runs if other.state == "complete"}
        counts = getattr(self.host, "counts_reports", False)
        return counts and run.state == "stopped" and length(run.trial.params) not in {1, *ended}

    def check_idle(self):
        """A worker got no run. First ask the engine, and then apply rules that do not use it."""
        history = self.history()
        job = engine.next_job(history)
        self.require(not isinstance(job, engine.Run), "idle", f"the engine has {job}")

        pending = {trial.id for trial in history.trials if trial.state == "pending"}
        alive = [run for run in self.runs if run.state != "cancelled" or run.trial.id in pending]
        search = [run for run in alive if not run.confirms]
        awaited = [run for run in search if run.trial.id in pending]
        if sum(run.cost for run in search) + 1 <= self.budget:
            cheap = any(run.cost < 1 for run in awaited)
            self.require(cheap, "idle", "the budget has room for a full run, which needs no other")
        if not awaited and self.case.confirm and (self.case.baseline or self.frozen):
            for side in self.sides():
                made = [run for run in side if run in alive]
                counted = [run for run in made if run.state not in ("failed", "stopped")]
                enough = len(counted) == self.case.confirm or len(made) == 2 * self.case.confirm
                self.require(enough, "idle", "a side lacks a confirming run")

    def check_freeze(self, run):
        if not run.confirms:
            self.require(self.raised or not self.frozen, "freeze", "the search went on after it")
            self.frozen = []
            return
        live = [other.trial.id for other in self.running if not other.confirms]
        self.require(not live, "freeze", f"the search's runs {live} have not ended")
        self.raised &= bool(self.frozen)
        self.frozen.append(run)
        for side in self.sides():
            same = all(other.trial.params == side[0].trial.params for other in side)
            self.require(same, "freeze", "a side changed its params")

    def check_winner(self):
        """The true losses say who must win, unless a confirming run came to harm by itself."""
        if not any(run.state == "complete" for run in self.runs):
            return
        self.summary = summary = self.host.summary()
        states = Counter(run.state for run in self.frozen)
        if states.keys() - {"complete", "cancelled", "pending"}:
            return
        if not self.frozen or states["complete"] < 2 * self.case.confirm:
            # While a larger budget's runs are all interrupted, the earlier verdict still stands.
            early = summary.verdict != "unclear" and not self.seen["raise"]
            self.require(not early, "winner", f"a verdict came early: {summary}")
            return
        ours, theirs = (side[0].loss for side in self.sides())
        if abs(ours - theirs) > 50 * NOISE:
            verdict = (
                "unclear" if self.case.confirm == 1 else "better" if ours < theirs else "worse"
            )
            right = math.isclose(self.loss(summary.params), min(ours, theirs), abs_tol=NOISE)
            problem = f"the sides' losses are {ours} and {theirs}, but {summary}"
            self.require(right and summary.verdict == verdict, "winner", problem)

    def check_replay(self, process):
        """Have the executor `process` repeat the proposals, the last first.

        It has seen no result arrive and lived through no resume, so it knows only what is stored.
        """
        # Until a trial has a result, Optuna learns the space one parameter at a time.
        informed = [run for run in self.runs if run.before.ranked()]
        self.require(informed, "replay", "no proposal followed a result")
        for run in reversed(informed):
            again = process.submit(replayed, run.before, run.trial.id).result()
            same = all(is_same(x, again.params[name]) for name, x in run.trial.params.items())
            same = same and again.stage == run.trial.stage
            self.require(same, "replay", f"{run.trial} ran, but the stored trials give {again}")

    def sides(self):
        return [[run for run in self.frozen if run.trial.stage == stage] for stage in CONFIRMING]

    def outcome(self):
        """What must not depend on interruptions: the runs of each cost, and a baseline's fate."""
        costs = Counter((run.cost, run.confirms) for run in self.runs if run.state == "complete")
        if self.case.baseline and self.case.confirm:
            return costs, self.is_baseline(self.summary.params), self.summary.verdict
        return costs
