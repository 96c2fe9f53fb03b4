"""Opening and locking the file of a search, so that no failed or parallel command loses data."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from bfo_tune._formats import search as search_format
from bfo_tune._trials import History
from bfo_tune.cli import _console

# After waiting this many seconds for the lock, a command says that it is waiting.
_PATIENCE = 3
# A command that has only a score to record holds the lock for less than this many seconds.
_MOMENT = 0.5


def load(path: Path, one_score: bool = False) -> History:
    """Read a search. With `one_score`, refuse several objectives: a sheet has one score column."""
    history = search_format.load(_existing(path))
    if one_score and len(history.modes) > 1:
        raise ValueError(
            f"This search has {len(history.modes)} objectives, and this command handles one score "
            "for each run. Use Python for it, or bfo-tune status to see the best trade-offs."
        )
    return history


@contextmanager
def locked(path: Path) -> Iterator[History]:
    """Yield the search, and keep other commands from changing it. Readers need no lock."""
    lock = _lock(_existing(path))
    if not _acquire(lock, path, _PATIENCE):
        _console.note(f"Waiting for another command to finish with {path} ...")
        _acquire(lock, path, timeout=-1)
    try:
        yield load(path)
    finally:
        lock.release()


@contextmanager
def owned(path: Path) -> Iterator[History | None]:
    """Like `locked`, for a long command. The file need not exist, and nobody is waited for."""
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to keep the search in.")
    lock = _lock(path)
    if not _acquire(lock, path, _MOMENT):
        raise ValueError(
            f"Another bfo-tune command is using {path}. A search has one runner, and --workers "
            "lets that make several trials at a time."
        )
    try:
        yield load(path, one_score=True) if path.exists() else None
    finally:
        lock.release()


def _lock(path: Path) -> BaseFileLock:
    target = path.resolve()
    lock_file = target.with_name(f".{target.name[:100]}.lock")
    if not target.exists():
        return FileLock(lock_file)
    # Saving renames a new file over the old one, which would succeed even if that is read-only.
    if not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    # The lock gets the search's permissions, so that a group that shares one can take the other.
    return FileLock(lock_file, mode=target.stat().st_mode & 0o666 | 0o600)


def _acquire(lock: BaseFileLock, path: Path, timeout: float) -> bool:
    """Take the lock of the search at `path`, unless it stays taken for `timeout` seconds."""
    try:
        lock.acquire(timeout=timeout)
    except Timeout:
        return False
    except OSError as error:
        reason = f"Cannot write {Path(lock.lock_file).name} in its folder ({error.strerror})"
        raise OSError(error.errno, reason, str(path)) from None
    return True


@contextmanager
def fresh(path: Path) -> Iterator[None]:
    """Create an empty file for the block to fill, and delete it if the block fails."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise ValueError(f"{path} exists already, and is kept. Choose another name.") from None
    try:
        yield
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def _existing(path: Path) -> Path:
    if str(path).startswith("sqlite:"):
        raise ValueError("Of the commands, only bfo-tune report reads an Optuna storage.")
    if not path.exists():
        raise ValueError(f"There is no file {path}. Check its name, or see bfo-tune init --help.")
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the file of the search.")
    return path
