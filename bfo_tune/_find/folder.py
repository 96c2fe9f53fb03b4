"""The folder in which `find_schedule` saves a search, and from which it resumes.

setup.json      What the search was run on. A call with another set-up is refused.
start.pt        The trainable weights that the trials start from.
search.json     The search, as `Search.save` writes it, before the trial that is running.
running.json    That trial's number, and how often it has been started.
trial-N/        The weights of a full run, while the search goes on.
recommended/    The weights of the recommended full run. An untested recommendation has none.
earlier-N/      The user's files from a "recommended" folder that a later result has replaced.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout

from bfo_tune._find import identity
from bfo_tune._find.weights import Weights
from bfo_tune._formats import files
from bfo_tune.search import Search

# If the process dies once, the cause may be a preemption. If it dies twice in the same trial, the
# trial is taken to be the cause.
_MOST_STARTS = 2


class Folder:
    """A search's folder. Only the first process uses it.

    Attributes:
        start: The weights that replace the model's own in each trial.
        doubts: Sentences on how the stored set-up may differ from the present one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.weights = Weights(path)
        self.start: dict[str, torch.Tensor] = {}
        self.doubts: list[str] = []

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other calls out of the folder. The lock ends with the process, however that ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.path / ".bfo-lock").acquire(blocking=False)
        except Timeout:
            raise ValueError(
                f"Another search is running in {self.path}. Wait for it, or use a new path."
            ) from None
        with held:
            try:
                yield
            except (KeyboardInterrupt, SystemExit):  # These are never the trial's fault.
                (self.path / "running.json").unlink(missing_ok=True)
                raise

    def open(self, new: Search, facts: dict[str, Any], model: torch.nn.Module) -> Search:
        """Return the folder's search with the budget of the `new` one, or else begin that one.

        Raises:
            ValueError: If the folder holds the search of another set-up, or files in the way.
        """
        self._check(facts, model)
        weights = {
            name: weight.detach()
            for name, weight in model.named_parameters()
            if weight.requires_grad
        }
        if (self.path / "search.json").exists():
            return self._resume(new, facts, weights)
        self._begin(facts, weights)
        return new

    def save(self, search: Search) -> None:
        search.save(self.path / "search.json")

    def may_start(self, number: int) -> bool:
        """Count a start of this trial. Return False if earlier ones all ended the process."""
        file = self.path / "running.json"
        earlier = files.read_json(file) if file.exists() else {}
        starts = earlier["starts"] if earlier.get("trial") == number else 0
        files.write_json(file, {"trial": number, "starts": starts + 1})
        return bool(starts < _MOST_STARTS)

    def finish(self, recommended: dict[str, Any]) -> None:
        """Keep only the weights of the run with these params."""
        (self.path / "running.json").unlink(missing_ok=True)
        self.weights.recommend(recommended)

    def _begin(self, facts: dict[str, Any], weights: dict[str, torch.Tensor]) -> None:
        files.write_json(self.path / "setup.json", facts)
        with (self.path / "start.pt").open("wb") as file:
            torch.save(weights, file)
            file.flush()
            os.fsync(file.fileno())
        self.doubts = []

    def _resume(
        self, new: Search, facts: dict[str, Any], weights: dict[str, torch.Tensor]
    ) -> Search:
        search = Search.load(self.path / "search.json")
        roles = new._settings.roles or search._settings.roles
        search._settings = replace(
            search._settings, budget=new.budget, confirm=new.confirm, roles=roles
        )
        self.start = torch.load(self.path / "start.pt", "cpu", weights_only=True, mmap=True)
        if not all(torch.equal(weight.cpu(), self.start[name]) for name, weight in weights.items()):
            # That is harmless if only the random initialisation of a layer differs.
            self.doubts.append("It keeps to its own first weights. The model has others.")
        saved = files.read_json(self.path / "setup.json")
        if facts.keys() - saved.keys():  # Record what it lacks, so that later calls compare that.
            completed = {**facts, **saved, "version": facts["version"]}
            files.write_json(self.path / "setup.json", completed)
        return search

    def _check(self, facts: dict[str, Any], model: torch.nn.Module) -> None:
        if (self.path / "setup.json").exists():
            comparison = identity.compare(files.read_json(self.path / "setup.json"), facts, model)
            differences = comparison.differences
            self.doubts = comparison.doubts
        else:
            names = ("search.json", "start.pt", "running.json")
            differences = [name for name in names if (self.path / name).exists()]
            differences += self.weights.names_in_use()
        if differences:
            remedy = "Use a new path."
            if any(words.endswith("data") for words in differences):
                remedy += " If the data is split or made at random, seed that."
            raise ValueError(
                f"{self.path} is another search's: it has {', '.join(differences)}. {remedy}"
            )
