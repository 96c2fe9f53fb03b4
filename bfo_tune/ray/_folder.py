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
        """The folder at a local path, or at a URI such as Tune's `storage_path` takes."""
        text = os.fspath(place)
        if (uri := _URI.match(text)) is None:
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
        """The folder that holds a file, and the file's name."""
        whole = cls.at(file)
        path, _, name = whole.path.rpartition("/")
        return cls(whole.system, path), name

    @property
    def is_local(self) -> bool:
        return isinstance(self.system, fs.LocalFileSystem)

    def names(self, pattern: str) -> list[str]:
        """The files that match, the newest first: Tune's names end in a date."""
        listing = self.system.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        return sorted((x.base_name for x in listing if fnmatch(x.base_name, pattern)), reverse=True)

    def read(self, name: str) -> bytes:
        """The file's content; nothing if it is missing."""
        try:
            with self.system.open_input_file(f"{self.path}/{name}") as file:
                files.check_size(f"{self.path}/{name}", file.size())
                return bytes(file.read())
        except FileNotFoundError:
            return b""

    def read_json(self, name: str) -> Any:
        """The file's data, or an error that names the cause."""
        path = f"{self.path}/{name}"
        return files.read_json(path) if self.is_local else files.parse_json(self.read(name), path)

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
