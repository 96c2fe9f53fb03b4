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

_LABEL, _MANIFEST = "bfo_params.txt", "bfo_files.json"
_RECOMMENDED, _UNFINISHED, _DISCARDED = "recommended", ".bfo-unfinished", ".bfo-discarded"
_TRIAL = re.compile(r"trial-\d+")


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
        return None if repr(params) in self._labels().values() else self.path / _UNFINISHED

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
        if (target := self.path / name).exists():
            self._discard(target)
        place.rename(target)

    def _discard(self, place: Path) -> None:
        place.rename(self.path / _DISCARDED)
        self._clear_up()

    def _clear_up(self) -> None:
        """Finish what a discard, or a call that was killed, has left."""
        if (unfinished := self.path / _UNFINISHED).exists():
            shutil.rmtree(unfinished)
        if not (place := self.path / _DISCARDED).exists():
            return
        if (place / _MANIFEST).exists():
            manifest = files.read_json(place / _MANIFEST)
            for entry in sorted(place.rglob("*"), reverse=True):
                digest = manifest.get(entry.relative_to(place).as_posix())
                if digest and entry.is_file() and digest == _digest(entry):
                    entry.unlink()
                elif entry.is_dir() and not entry.is_symlink() and not any(entry.iterdir()):
                    entry.rmdir()
            (place / _MANIFEST).unlink()
        if any(place.iterdir()):
            names = (self.path / f"earlier-{number}" for number in count(1))
            place.rename(next(name for name in names if not name.exists()))
        else:
            place.rmdir()


def _digest(file: Path) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while block := stream.read(2**20):
            digest.update(block)
    return digest.hexdigest()
