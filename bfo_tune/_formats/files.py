"""Writing and reading files so that nothing is lost or half-read."""

import json
import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from bfo_tune._checks import MAX_FILE_BYTES

# A scratch file takes this many characters of its target's name, as file systems limit names.
_NAME_CHARACTERS = 100
_MEBIBYTE = 2**20


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at `path` in one step, or leave it as it was."""
    target = Path(path).resolve()  # A link keeps pointing at the file.
    name = target.name[:_NAME_CHARACTERS]
    scratch = target.with_name(f".{name}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        # There may be no earlier file, and a network share may have no modes to set.
        with suppress(OSError):
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        # The error names the user's path, and not the scratch file.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: str | os.PathLike[str], data: Any) -> None:
    """Write strict JSON atomically, unless it would be too large to read back."""
    content = json.dumps(data, allow_nan=False).encode() + b"\n"
    check_size(path, len(content))
    write_atomically(path, content)


def read_json(path: str | os.PathLike[str]) -> Any:
    """Read JSON in UTF-8, UTF-16 or UTF-32, or raise a ValueError that names the cause."""
    check_size(path, Path(path).stat().st_size)
    with Path(path).open("rb") as file:
        return parse_json(file.read(MAX_FILE_BYTES), path)


def parse_json(content: bytes, path: str | os.PathLike[str]) -> Any:
    """Parse the `content` of the file at `path`, as `read_json` does."""
    if not content.strip():
        raise ValueError(f"{path} is empty, so it holds no saved search.")
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        starts_well = content.lstrip().startswith(b"{")
        cause = "is truncated or damaged" if starts_well else "is no saved search"
        raise ValueError(f"{path} {cause}: it is not valid JSON ({error}).") from None


def check_size(path: str | os.PathLike[str], size: int) -> None:
    """Refuse a file that is too large to read."""
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} takes {size} bytes, above the limit of {MAX_FILE_BYTES // _MEBIBYTE} MiB "
            "for a saved search."
        )
