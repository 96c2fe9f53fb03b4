"""Reading a search from whatever holds it. That never creates or changes a source."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from bfo_tune._formats import search as search_format
from bfo_tune._sources.source import SAVED, Source
from bfo_tune.search import Search

_URL = re.compile(r"[A-Za-z][\w+.-]+://")
# The file systems that PyArrow, and so Tune, knows. Any other scheme is taken for a database.
_BUCKET = re.compile(r"(?i)(s3|gs|gcs|abfss?|hdfs|viewfs)://")
_SQLITE_URL = re.compile(r"sqlite(?:\+\w+)?://(?:/([^?]*))?(\?.*)?", re.DOTALL)
_SQLITE_MARK = b"SQLite format 3\0"
_JOURNAL_MARK = re.compile(rb'\{\s*"op_code"')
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
    kind = _kind(path) if path is not None else "folder" if _BUCKET.match(source) else "server"
    if study_name is not None and kind in ("folder", "search"):
        raise ValueError(
            f"--study-name is for Optuna storages, and {path or 'a bucket'} is none. Leave it out."
        )
    if metric is not None and kind != "folder":
        raise ValueError("--metric is for Ray Tune folders. This source has one value per trial.")
    if kind == "folder":
        from bfo_tune.ray._results import read_experiment

        history, declared = read_experiment(path or source, metric, mode)
        name = (path.resolve() if path else Path(source.partition("?")[0].rpartition("@")[2])).name
        found = Source.of(history, title=name, origin="Ray Tune experiment", declared=declared)
    elif path is not None and kind == "search":
        found = Source.of(search_format.load(path), title=path.name, origin=SAVED)
    else:
        from bfo_tune._sources.storages import from_journal, from_server, from_sqlite

        from_file = from_sqlite if kind == "sqlite" else from_journal
        found = from_server(source, study_name) if path is None else from_file(path, study_name)
    if mode not in (None, found.mode):
        raise ValueError(
            f"This search was run with the mode {found.mode!r}, not {mode!r}. Leave --mode out."
        )
    return found


def local_path(source: str) -> Path | None:
    """The file or folder that `source` names, or None if it is on a server or in a bucket."""
    if match := _SQLITE_URL.fullmatch(source):
        name = match[1] or ""
        if name.startswith("file:") and "uri=" in (match[2] or ""):
            name = unquote(re.sub("^file:(//)?", "", name))
        if name in ("", ":memory:"):
            raise ValueError("This SQLite URL names no file. Write it as sqlite:///study.db.")
        # Recent releases of SQLAlchemy decode the path, and earlier ones take it as it stands.
        return Path(name if Path(name).exists() else unquote(name))
    if source.lower().startswith("file://"):
        parts = urlsplit(source)
        if parts.netloc not in ("", "localhost"):
            raise ValueError("A file:// URI takes an absolute path, as in file:///data/runs.")
        return Path(url2pathname(parts.path))
    if not source:
        raise ValueError(f"The source is empty. Name {_KINDS}.")
    return None if _URL.match(source) else Path(source).expanduser()


def _kind(path: Path) -> str:
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises, and quotes a long name)
        # It may be a mistyped URL, so whatever could be a password is left out.
        shown = re.sub(r"(?s):.*@|[?;].*=.*|(?i:password|pwd)=.*", "***", str(path))
        raise FileNotFoundError(f"{shown} does not exist. Name {_KINDS}.")
    if path.is_dir():
        return "folder"
    if not path.is_file():
        raise ValueError(f"{path} is no ordinary file. Name {_KINDS}.")
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith(_SQLITE_MARK):
        return "sqlite"
    return "journal" if _JOURNAL_MARK.match(head) else "search"
