"""The search behind each `find_schedule`. A host describes its set-up and runs the trials.

If it is given a folder, it keeps these in it:

setup.json      What the search was run on. A call with another set-up is refused.
start.pt        The trainable weights that the trials start from.
search.json     The search, as `Search.save` writes it.
trial-N/        The weights of a full run, while the search goes on.
recommended/    The weights of the recommended full run, once the search has ended. An untested
                recommendation has none.
"""

import json
import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bfo_tune import _checks
from bfo_tune._formats import files
from bfo_tune._frameworks import baseline, inputs
from bfo_tune.search import Search
from bfo_tune.summary import Summary

# Each folder of weights gets this file last. It holds the run's params, and shows that the folder
# is whole and is ours to delete.
_LABEL = "bfo_params.txt"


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
        place = _place_for(path, trial, host.steps) if path else None
        return trial.params, int(seeds.generate_state(1)[0]), place

    if (path := path and Path(path)) and host.is_first:
        search, start = _resume(path, search, host)
    with search._progress_bar(None, shown=host.is_first) as advance:
        while job := decide(next_job):
            value = _attempt(host, start, *job)
            if host.is_first:
                search.tell(search.trials[-1].id, value)
                advance()
    summary: Summary = decide(search.summary)
    decide(lambda: _keep_only(path, summary.params) if path else None)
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
                (place / _LABEL).write_text(repr(params))
        return value


def _resume(path: Path, new: Search, host: Any) -> tuple[Search, Any]:
    """Return the search in `path` or else the `new` one, and the weights that trials start from."""
    model, own = host.snapshot.model, new._history().baseline or {}
    weights = {name: w.detach() for name, w in model.named_parameters() if w.requires_grad}
    facts = {"version": 1, **host.facts, "space": new.space, "mode": new.mode}
    facts["architecture"] = {name: w.shape for name, w in weights.items()}
    facts["baseline"] = {**own, "lr": [f"{rate:.3g}" for rate in own["lr"].steps(32)]}
    facts = json.loads(json.dumps(facts, default=repr))
    if (path / "setup.json").exists():
        saved = files.read_json(path / "setup.json")
        faults = [f"another {name}" for name in facts if saved.get(name) != facts[name]]
    else:
        names = ("search.json", "start.pt", "recommended", "trial-*")
        faults = [found.name for name in names for found in path.glob(name)]
    if faults:
        raise ValueError(f"{path} is another search's: it has {', '.join(faults)}. Use a new path.")
    if not (path / "search.json").exists():
        path.mkdir(parents=True, exist_ok=True)
        files.write_json(path / "setup.json", facts)
        torch.save(weights, path / "start.pt")
        return new, {}
    search = Search.load(path / "search.json")
    search._settings = replace(search._settings, budget=new.budget, confirm=new.confirm)
    start = torch.load(path / "start.pt", "cpu", weights_only=True, mmap=True)
    if not all(torch.equal(weight.cpu(), start[name]) for name, weight in weights.items()):
        # That is harmless if only the random initialisation of a layer differs.
        inputs.warn(f"The search in {path} keeps to its own first weights. The model has others.")
    return search, start


def _place_for(path: Path, trial: Any, full_length: int) -> Path | None:
    """Return the place for a trial's weights, if it is the first full run with its params."""
    new = trial.params["steps"] == full_length and repr(trial.params) not in _kept(path).values()
    return path / f"trial-{trial.id}" if new else None


def _keep_only(path: Path, params: dict[str, Any]) -> None:
    """Move the weights of these params to "recommended", and delete those of other runs."""
    for place in [place for place, label in _kept(path).items() if label != repr(params)]:
        shutil.rmtree(place)
    for place in _kept(path):
        place.rename(path / "recommended")


def _kept(path: Path) -> dict[Path, str]:
    labels = [*path.glob(f"trial-*/{_LABEL}"), *path.glob(f"recommended/{_LABEL}")]
    return {label.parent: label.read_text() for label in labels}
