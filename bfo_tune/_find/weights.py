"""The folders in which a search keeps the weights of its full runs.

A folder gets its name in one step, once it is whole, and loses it in one step before it is emptied.
So a kill leaves no folder half-written under a name that counts. A file is deleted only if its
folder's manifest shows that the search wrote it, and that it has not changed since.
"""

import hashlib
import re
import shutil
from itertools import count
from pathlib import Path
from typing import Any

from bfo_tune._formats import files

# The files beside a run's weights: its params, and a digest of each file that the search wrote.
_LABEL = "bfo_params.txt"
_MANIFEST = "bfo_files.json"
# The names that a folder of weights can have.
_UNFINISHED = ".bfo-unfinished"
_TRIAL = re.compile(r"trial-\d+")
_RECOMMENDED = "recommended"
_DISCARDED = ".bfo-discarded"
# A file is hashed in blocks of this size, so that it need not fit in memory.
_BLOCK_BYTES = 2**20


class Weights:
    """The weights of full runs in the folder `path`, each labelled with its run's params."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def names_in_use(self) -> list[str]:
        """Return the entries of the folder that have a name which this class gives."""
        names = sorted(entry.name for entry in self.path.iterdir())
        return [name for name in names if name == _RECOMMENDED or _TRIAL.fullmatch(name)]

    def place_for(self, params: dict[str, Any]) -> Path | None:
        """Return where a run is to write its weights, or None if a run like it has been kept."""
        self._clear_up()
        if repr(params) in self._labels().values():
            return None
        return self.path / _UNFINISHED

    def keep(self, number: int, params: dict[str, Any]) -> None:
        """Keep what trial `number` has written to the place that it was given."""
        place = self.path / _UNFINISHED
        place.mkdir(exist_ok=True)
        files.write_atomically(place / _LABEL, repr(params).encode())
        written = [file for file in place.rglob("*") if file.is_file()]
        manifest = {file.relative_to(place).as_posix(): _digest(file) for file in written}
        files.write_json(place / _MANIFEST, manifest)
        self._move(place, f"trial-{number}")

    def recommend(self, params: dict[str, Any]) -> None:
        """Name the weights of these params "recommended", and delete those of other runs."""
        self._clear_up()
        for place, label in self._labels().items():
            if label != repr(params):
                self._discard(place)
        for place in self._labels():
            if place.name != _RECOMMENDED:
                self._move(place, _RECOMMENDED)

    def _labels(self) -> dict[Path, str]:
        labels = [self.path / name / _LABEL for name in self.names_in_use()]
        return {label.parent: label.read_text("utf-8") for label in labels if label.is_file()}

    def _move(self, place: Path, name: str) -> None:
        target = self.path / name
        if target.exists():
            self._discard(target)
        place.rename(target)

    def _discard(self, place: Path) -> None:
        place.rename(self.path / _DISCARDED)
        self._clear_up()

    def _clear_up(self) -> None:
        """Finish what a discard, or a call that was killed, has left."""
        unfinished = self.path / _UNFINISHED
        if unfinished.exists():
            shutil.rmtree(unfinished)
        place = self.path / _DISCARDED
        if not place.exists():
            return
        if (place / _MANIFEST).exists():
            _delete_own_files(place)
        if any(place.iterdir()):  # What is left is the user's.
            names = (self.path / f"earlier-{number}" for number in count(1))
            place.rename(next(name for name in names if not name.exists()))
        else:
            place.rmdir()


def _delete_own_files(place: Path) -> None:
    """Delete the files that are still as the folder's manifest lists them, and empty subfolders."""
    manifest = files.read_json(place / _MANIFEST)
    for entry in sorted(place.rglob("*"), reverse=True):  # A folder comes after its contents.
        digest = manifest.get(entry.relative_to(place).as_posix())
        if digest and entry.is_file() and digest == _digest(entry):
            entry.unlink()
        elif entry.is_dir() and not entry.is_symlink() and not any(entry.iterdir()):
            entry.rmdir()
    (place / _MANIFEST).unlink()


def _digest(file: Path) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()
