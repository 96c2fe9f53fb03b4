"""The search behind each `find_schedule`. A host describes its set-up and runs the trials."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bfo_tune import _checks
from bfo_tune._frameworks import baseline, folder, inputs
from bfo_tune.search import Search
from bfo_tune.summary import Summary


def find(
    host: Any, budget: float, confirm: int, shape: str, space: Any, path: Any, seed: int | None
) -> Summary:
    """Run a search on a user's trainer. In several processes, the first decides and others follow.

    The `host` has the attributes that `baseline.plan` lists, and these:
        snapshot: Undoes whatever the methods below change.
        mode: Whether the metric is to be minimised or maximised.
        facts: What must be the same, besides the space and the baseline, to resume a search.
        is_first: Whether this is the first process.
        share(value): Returns the first process's value in every process.
        inspect(scratch): Sets the attributes without training, or refuses the set-up.
        run(params, seed, scratch): Trains, and returns the metric after the last step.
        save(place): Writes the weights of the run that has just ended.
    """
    with host.snapshot.isolated() as scratch:
        host.inspect(scratch)
        space, own, note = baseline.plan(host, _checks.finite("budget", budget), shape, space)
    search = Search(space, host.mode, seed=seed, budget=budget, baseline=own, confirm=confirm)
    start: dict[str, Any] = {}

    def decide(action: Any) -> Any:
        return host.share(action() if host.is_first else None)

    def next_job() -> tuple[dict[str, Any], int, Path | None] | None:
        """Save the search, and return a trial's params, its seed and the place for its weights."""
        if path:
            search.save(path / "search.json")
        if search.done:
            return None
        trial = search.ask()
        seeds = np.random.SeedSequence([search._settings.seed, trial.id])
        place = folder.place_for(path, trial, host.steps) if path else None
        return trial.params, int(seeds.generate_state(1)[0]), place

    if (path := path and Path(path)) and host.is_first:
        search, start = folder.resume(path, search, host)
    with search._progress_bar(None, shown=host.is_first) as advance:
        while job := decide(next_job):
            value = _attempt(host, start, *job)
            if host.is_first:
                search.tell(search.trials[-1].id, value)
                advance()
    summary: Summary = decide(search.summary)
    decide(lambda: folder.keep_only(path, summary.params) if path else None)
    return replace(summary, _warnings=(*summary._warnings, note)) if note else summary


def _attempt(host: Any, start: Any, params: dict[str, Any], seed: int, place: Path | None) -> float:
    """Run one trial from the starting weights, and undo it."""
    model = host.snapshot.model
    with host.snapshot.isolated() as scratch:
        model.load_state_dict(start, strict=False)
        try:
            value = float(host.run(params, seed, scratch))
        except Exception:
            if not inputs.diverged(model):  # Metrics often raise on a diverged model's outputs.
                raise
        if not getattr(host.scheduler, "_was_followed", False):
            raise ValueError("A callback, hook or subclass overrides the curve's rate. Remove it.")
        if inputs.diverged(model):
            return math.nan
        if place is not None and math.isfinite(value):
            host.save(place)
            if host.is_first:
                (place / folder.LABEL).write_text(repr(params))
        return value
