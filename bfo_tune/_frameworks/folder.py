"""The folder in which `find_schedule` keeps a search.

setup.json      What the search was run on. A call with another set-up is refused.
start.pt        The trainable weights that the trials start from.
search.json     The search, as `Search.save` writes it.
trial-N/        The weights of a full run, while the search goes on.
recommended/    The weights of the recommended full run, once the search has ended.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch

from bfo_tune._formats import files
from bfo_tune._frameworks import inputs
from bfo_tune.search import Search

# Each folder of weights gets this file last. It holds the run's params, and shows that the folder
# is whole and is ours to delete.
LABEL = "bfo_params.txt"


def resume(path: Path, new: Search, host: Any) -> tuple[Search, Any]:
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


def place_for(path: Path, trial: Any, full_length: int) -> Path | None:
    """Return the place for a trial's weights, if it is the first full run with its params."""
    new = trial.params["steps"] == full_length and repr(trial.params) not in _kept(path).values()
    return path / f"trial-{trial.id}" if new else None


def keep_only(path: Path, params: dict[str, Any]) -> None:
    """Move the weights of these params to "recommended", and delete those of other runs."""
    for place in [place for place, label in _kept(path).items() if label != repr(params)]:
        shutil.rmtree(place)
    for place in _kept(path):
        place.rename(path / "recommended")


def _kept(path: Path) -> dict[Path, str]:
    labels = [*path.glob(f"trial-*/{LABEL}"), *path.glob(f"recommended/{LABEL}")]
    return {label.parent: label.read_text() for label in labels}
