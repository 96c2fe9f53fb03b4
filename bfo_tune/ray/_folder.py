"""A folder on any of the file systems that Tune stores experiments on."""

from __future__ import annotations

import json
import os
import re
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from pyarrow import fs

from bfo_tune._formats import files

_URI = re.compile(r"([A-Za-z][\w+.-]+)://")


@dataclass(frozen=True)
class Folder:
    """A path on one of PyArrow's file systems."""

    system: Any
    path: str

    @classmethod
    def at(cls, place: str | os.PathLike[str]) -> Folder:
        """Return the folder at a local path, or at a URI as in Tune's `storage_path`."""
        text = os.fspath(place)
        uri = _URI.match(text)
        if uri is None:
            return cls(fs.LocalFileSystem(), Path(text).expanduser().absolute().as_posix())
        try:
            system, path = fs.FileSystem.from_uri(text)
        except (ValueError, NotImplementedError):
            # PyArrow's message quotes the URI, which may hold a key.
            raise ValueError(
                f"PyArrow cannot open this {uri[1]}:// URI. Write it as Tune's storage_path "
                "followed by the experiment's name, with special characters escaped."
            ) from None
        return cls(system, path.rstrip("/"))

    @classmethod
    def around(cls, file: str | os.PathLike[str]) -> tuple[Folder, str]:
        """Return the folder that holds a file, and the file's name."""
        whole = cls.at(file)
        path, _, name = whole.path.rpartition("/")
        return cls(whole.system, path), name

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, fs.LocalFileSystem)

    def names(self, pattern: str) -> list[str]:
        """Return the names that match, the newest first. Tune's names end in a date."""
        listing = self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        matches = [file.base_name for file in listing if fnmatch(file.base_name, pattern)]
        return sorted(matches, reverse=True)

    def read(self, name: str) -> bytes:
        """Return the file's content, or nothing if it is missing."""
        try:
            with self.system.open_input_file(f"{self.path}/{name}") as file:
                files.check_size(f"{self.path}/{name}", file.size())
                return bytes(file.read())
        except FileNotFoundError:
            return b""

    def read_json(self, name: str) -> Any:
        """Return the file's data, or raise an error that names the cause."""
        path = f"{self.path}/{name}"
        if self.is_local:
            return files.read_json(path)
        return files.parse_json(self.read(name), path)

    def write_json(self, name: str, data: Any) -> None:
        """Replace a file in one step."""
        if self.is_local:
            files.write_json(f"{self.path}/{name}", data)
        else:
            self._upload(name, json.dumps(data, allow_nan=False).encode())

    def append(self, name: str, content: bytes) -> None:
        """Add to a file, which is safely stored once this returns."""
        if not self.is_local:  # An object in a bucket can only be replaced whole.
            self._upload(name, self.read(name) + content)
            return
        Path(self.path).mkdir(parents=True, exist_ok=True)
        with Path(self.path, name).open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())

    def _upload(self, name: str, content: bytes) -> None:
        with self.system.open_output_stream(f"{self.path}/{name}") as file:
            file.write(content)
