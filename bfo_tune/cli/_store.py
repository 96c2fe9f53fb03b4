"""Changing files so that two commands at once, or one that fails, lose nothing."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History
from bfo_tune.cli import _console

# Seconds of waiting for another command before we say so.
PATIENCE = 3


def existing(path: Path) -> Path:
    """Return `path`, or say how a search is started."""
    if not path.exists():
        raise ValueError(f"There is no file {path}. Check its name, or see bfo-tune init --help.")
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the file of the search.")
    return path


def load(path: Path) -> History:
    """Read a search."""
    return search_format.load(existing(path))


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other commands from changing the search. Readers need no lock: saving is atomic."""
    target = existing(path).resolve()
    # Saving replaces the file, which its own permissions would not prevent.
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    # Whoever may change the search may take its lock, also in a folder that a group shares.
    mode = target.stat().st_mode & 0o666 | 0o600
    lock = FileLock(target.with_name(f".{target.name[:100]}.lock"), mode=mode)
    try:
        try:
            lock.acquire(timeout=PATIENCE)
        except Timeout:
            _console.note(f"Waiting for another command to finish with {path} ...")
            lock.acquire()
    except OSError as error:
        reason = f"Cannot write {Path(lock.lock_file).name} in its folder ({error.strerror})"
        raise OSError(error.errno, reason, str(path)) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def fresh(path: Path) -> Iterator[None]:
    """Claim a name that no file has, and give it up if the block fails."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise ValueError(f"{path} exists already, and is kept. Choose another name.") from None
    try:
        yield
    except BaseException:
        path.unlink(missing_ok=True)
        raise
