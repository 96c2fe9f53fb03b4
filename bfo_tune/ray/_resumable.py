"""The part of `BFOSearch` that holds its state: checkpoints, the journal and pickles."""

import os
from typing import Any

from ray.tune.search import Searcher

from bfo_tune.ray import _checkpoint, _controller, _intake, _journal, _logs
from bfo_tune.ray._folder import Folder
from bfo_tune.ray._runs import Run
from bfo_tune.ray._space import ConfigSpace
from bfo_tune.ray._state import SearchState


class ResumableSearcher(Searcher):
    """A searcher with a `SearchState`. Each of its paths may also be a URI."""

    CKPT_FILE_TMPL = _checkpoint.FILE_NAME

    def __init__(
        self,
        state: SearchState,
        space: dict[str, Any] | None,
        waiting: list[_intake.Entry],
        journal_dir: str | os.PathLike[str] | None,
    ) -> None:
        super().__init__()
        self._state, self._given, self._waiting = state, space, waiting
        self._journal_dir = None if journal_dir is None else _absolute(journal_dir)
        self._journal: tuple[str, _journal.Journal] | None = None
        self._refusal: Exception | None = None
        self._by_id: dict[str | None, Run] = {}
        # The trials that were suggested or have reported since the search was last restored.
        self._heard: set[str] = set()
        # Whether the search has decided to suggest nothing until a trial ends.
        self._holding_back = False
        self._enter(state, None if space is None else ConfigSpace.parse(space))

    def get_state(self) -> dict[str, Any]:
        """The search as JSON types."""
        if self._waiting:
            raise ValueError("The points cannot be saved without a space. Pass space=... first.")
        return _checkpoint.to_json(self._state)

    def set_state(self, state: dict[str, Any]) -> None:
        """Go on from the result of `get_state`."""
        self._resume(_checkpoint.from_json(state, "The state"))

    def save(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """Write the search as JSON. An interrupted save leaves the earlier file whole."""
        folder, name = Folder.around(checkpoint_path)
        folder.write_json(name, self.get_state())

    def restore(self, checkpoint_path: str | os.PathLike[str]) -> None:
        """Go on from a saved search: in this searcher's space, or else in the saved one."""
        self._resume(_journal.recover(*Folder.around(checkpoint_path), self._journal_dir))

    def save_to_dir(self, checkpoint_dir: str, session_str: str = "default") -> None:
        """Save into an experiment's folder. Tune calls this for each snapshot."""
        if self._refusal is not None:
            raise self._refusal
        data, folder = self.get_state(), Folder.at(checkpoint_dir)
        name = self.CKPT_FILE_TMPL.format(session_str)
        if session_str != "default":  # Only a running experiment, which names one, has a journal.
            if self._journal is None or self._journal[0] != f"{folder.path}/{name}":
                journal = _journal.Journal(Folder.at(self._journal_dir or checkpoint_dir))
                self._journal = f"{folder.path}/{name}", journal
            data["journal"] = self._journal[1].address
        folder.write_json(name, data)

    def restore_from_dir(self, checkpoint_dir: str | os.PathLike[str]) -> None:
        """Go on from the latest checkpoint in an experiment's folder."""
        folder = Folder.at(checkpoint_dir)
        try:
            if not (found := folder.names(self.CKPT_FILE_TMPL.format("*"))):
                raise _logs.no_checkpoint(folder)
            saved = _journal.recover(folder, found[0], self._journal_dir)
            self._resume(saved)
        except (OSError, ValueError) as error:
            # Tune only logs this and starts afresh on top of the experiment, so `suggest` and
            # `save_to_dir` repeat it. A folder without an experiment has nothing to protect.
            if folder.names("search*state-*"):
                self._refusal = error
            raise
        if self._state.settings != saved.settings:
            _controller.reopen()

    def __getstate__(self) -> dict[str, Any]:
        state = _checkpoint.to_json(self._state)
        if any("baseline" in entry for entry in self._waiting):
            state["version"] = 2  # A reader of version 1 would take it for a point to try.
        return {
            "state": state,
            "space": self._given,
            "waiting": self._waiting,
            "journal_dir": self._journal_dir,
        }

    def __setstate__(self, pickled: dict[str, Any]) -> None:
        state = _checkpoint.from_json(pickled["state"], "The pickled BFOSearch")
        given = pickled["space"], pickled["waiting"], pickled["journal_dir"]
        ResumableSearcher.__init__(self, state, *given)

    def _enter(self, state: SearchState, space: ConfigSpace | None) -> None:
        """Switch to `state`, moved to `space` if there is one. An error changes nothing."""
        if space is not None:
            state = state.moved_to(space)
        waiting = self._waiting
        if state.space is not None and waiting:
            state, waiting = _intake.admit(state, waiting), []
        state.check()
        self._state, self._waiting, self._holding_back = state, waiting, False
        self._by_id = {run.trial_id: run for run in state.runs}

    def _resume(self, saved: SearchState) -> None:
        state = saved.resumed_by(self._state)
        # The saved search has its points already, but a baseline may be new to it.
        baseline = [entry for entry in self._waiting if "baseline" in entry]
        if state.space is not None:
            state, baseline = _intake.admit(state, baseline), []
        state.check()
        self._waiting, self._refusal, self._journal, self._heard = baseline, None, None, set()
        self._enter(state, None)

    def _write_down(self, run: Run) -> None:
        if self._journal is not None:
            self._journal[1].append(run)

    def _add(self, entries: list[_intake.Entry]) -> None:
        if self._state.space is None:
            self._waiting = [*self._waiting, *entries]
        else:
            self._state = _intake.admit(self._state, entries)


def _absolute(place: str | os.PathLike[str]) -> str:
    return os.fspath(place) if "://" in os.fspath(place) else Folder.at(place).path
