"""Reading a search from whatever holds it. That never creates or changes a source."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from bfo_tune._formats import search as search_format
from bfo_tune._sources.source import SAVED, Source
from bfo_tune.search import Search

_URL = re.compile(r"[A-Za-z][\w+.-]+://")
# The file systems that PyArrow, and so Tune, knows. Any other scheme is taken for a database.
_BUCKET = re.compile(r"(?i)(s3|gs|gcs|abfss?|hdfs|viewfs)://")
_SQLITE_URL = re.compile(r"sqlite(\+\w+)?://")
# The first bytes of a file show its kind.
_HEAD_BYTES = 64
_SQLITE_MARK = b"SQLite format 3\0"
_JOURNAL_MARK = re.compile(rb'\{\s*"op_code"')
# Matches whatever could be a password in a mistyped URL.
_POSSIBLE_PASSWORD = re.compile(r"(?s):.*@|[?;].*=.*|(?i:password|pwd)=.*")
_KINDS = (
    "a saved search, an Optuna storage (a URL, an SQLite file or a journal file) "
    "or a Ray Tune experiment folder"
)


def read(source: Any) -> Source:
    """Read a search, a study, Ray's results, or the path or URL of any of them."""
    if isinstance(source, Search):
        return Source.of(source._history())
    if isinstance(source, str | os.PathLike):
        # Without its origin, a saved search is drawn in the same words as the `Search` itself.
        return replace(find(os.fsdecode(source)), origin="")
    # A host is recognised by name, so that its package loads only for its own objects.
    classes = {(cls.__module__.partition(".")[0], cls.__name__) for cls in type(source).__mro__}
    if ("optuna", "Study") in classes:
        return Source.of_study(source)
    if classes & {("ray", "ResultGrid"), ("ray", "ExperimentAnalysis")}:
        from bfo_tune.ray._results import read_results

        return Source.of(read_results(source))
    raise TypeError(
        f"Cannot draw a {type(source).__name__}. Pass a Search, an Optuna study, Ray Tune's "
        f"ResultGrid or ExperimentAnalysis, or the path of {_KINDS}."
    )


def find(
    source: str, study_name: str | None = None, metric: str | None = None, mode: str | None = None
) -> Source:
    """Read the search at a path or URL. Its content, never its name, tells which kind it is."""
    path = local_path(source)
    kind = _remote_kind(source) if path is None else _local_kind(path)
    if study_name is not None and kind in ("folder", "search"):
        raise ValueError(
            f"--study-name is for Optuna storages, and {path or 'a bucket'} is none. Leave it out."
        )
    if metric is not None and kind != "folder":
        raise ValueError("--metric is for Ray Tune folders. This source has one value per trial.")
    if kind == "folder":
        found = _from_experiment(source, path, metric, mode)
    elif path is not None and kind == "search":
        found = Source.of(search_format.load(path), title=path.name, origin=SAVED)
    else:
        from bfo_tune._sources import storages

        if path is None:
            found = storages.from_server(source, study_name)
        elif kind == "sqlite":
            found = storages.from_sqlite(path, study_name)
        else:
            found = storages.from_journal(path, study_name)
    if mode not in (None, found.mode):
        raise ValueError(
            f"This search was run with the mode {found.mode!r}, not {mode!r}. Leave --mode out."
        )
    return found


def local_path(source: str) -> Path | None:
    """The file or folder that `source` names, or None if it is on a server or in a bucket."""
    if _SQLITE_URL.match(source):
        from bfo_tune._sources import storages

        return storages.sqlite_path(source)
    if source.lower().startswith("file://"):
        parts = urlsplit(source)
        if parts.netloc not in ("", "localhost"):
            raise ValueError("A file:// URI takes an absolute path, as in file:///data/runs.")
        return Path(url2pathname(parts.path))
    if not source:
        raise ValueError(f"The source is empty. Name {_KINDS}.")
    return None if _URL.match(source) else Path(source).expanduser()


def _from_experiment(
    source: str, path: Path | None, metric: str | None, mode: str | None
) -> Source:
    """Read a Ray Tune experiment, from its folder's `path` or else from the URL of a bucket."""
    from bfo_tune.ray._results import read_experiment

    history, declared = read_experiment(path or source, metric, mode)
    if path is None:
        # A URL may hold credentials, both before an "@" and after a "?".
        without_query = source.partition("?")[0]
        title = Path(without_query.rpartition("@")[2]).name
    else:
        title = path.resolve().name
    return Source.of(history, title=title, origin="Ray Tune experiment", declared=declared)


def _remote_kind(url: str) -> str:
    """Return "folder" for a bucket, or else "server"."""
    return "folder" if _BUCKET.match(url) else "server"


def _local_kind(path: Path) -> str:
    """Return "folder", "sqlite", "journal" or "search"."""
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises, and quotes a long name)
        # It may be a mistyped URL, so whatever could be a password is left out.
        shown = _POSSIBLE_PASSWORD.sub("***", str(path))
        raise FileNotFoundError(f"{shown} does not exist. Name {_KINDS}.")
    if path.is_dir():
        return "folder"
    if not path.is_file():
        raise ValueError(f"{path} is no ordinary file. Name {_KINDS}.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_SQLITE_MARK):
        return "sqlite"
    return "journal" if _JOURNAL_MARK.match(head) else "search"
