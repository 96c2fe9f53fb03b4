"""Reading Optuna's storages. Opened the usual way, Optuna creates files, tables and rows."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

from bfo_tune._checks import needs

with needs("optuna"):
    import optuna
    import sqlalchemy
    from optuna.storages import BaseStorage, JournalStorage, RDBStorage
    from optuna.storages.journal import JournalFileBackend

from bfo_tune._sources.source import Source

# Optuna fills these tables when it finds them missing or empty.
_STAMPS = ("version_info", "alembic_version")
# In an SQLite file's header, the byte at this offset is 2 if the database uses a write-ahead log.
_WRITE_VERSION_OFFSET = 18
_WRITE_AHEAD = b"\2"
_LOCK_TIMEOUT_SECONDS = 30


def sqlite_path(url: str) -> Path:
    """Return the file that an SQLite URL names."""
    try:
        parsed = sqlalchemy.make_url(url)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        raise ValueError("This SQLite URL is faulty. Write it as sqlite:///study.db.") from None
    name = parsed.database or ""
    if name.startswith("file:") and "uri" in parsed.query:
        name = unquote(re.sub("^file:(//)?", "", name))
    if parsed.host or name in ("", ":memory:"):
        raise ValueError("This SQLite URL names no file. Write it as sqlite:///study.db.")
    return Path(name)


def from_journal(path: Path, study_name: str | None) -> Source:
    """Read a study in an existing journal file."""
    try:
        storage = JournalStorage(JournalFileBackend(str(path)))
    except (ValueError, LookupError, TypeError, AssertionError) as error:
        raise ValueError(f"{path} is a damaged Optuna journal ({error!r:.200}).") from None
    return _study(storage, str(path), study_name)


def from_sqlite(path: Path, study_name: str | None) -> Source:
    """Read a study in an SQLite file, from a copy."""
    real = path.resolve()
    with real.open("rb") as file:
        file.seek(_WRITE_VERSION_OFFSET)
        write_ahead = file.read(1) == _WRITE_AHEAD
    # Even a reader leaves two files beside a write-ahead database, unless it is told that nobody
    # is writing, which holds when there is no log.
    at_rest = write_ahead and not real.with_name(f"{real.name}-wal").exists()
    access = "immutable=1" if at_rest else "mode=ro"
    uri = f"{real.as_uri()}?{access}"
    with TemporaryDirectory() as folder, _explained(str(path), secrets=[]):
        copy = Path(folder, "copy.db")
        with (
            closing(sqlite3.connect(uri, uri=True, timeout=_LOCK_TIMEOUT_SECONDS)) as original,
            closing(sqlite3.connect(copy)) as target,
        ):
            # `backup` would wait for ever on a locked database, whereas a query gives up.
            original.execute("BEGIN")
            original.execute("SELECT count(*) FROM sqlite_master").fetchall()
            original.backup(target)
        return _from_database(f"sqlite:///{copy}", str(path), study_name)


def from_server(url: str, study_name: str | None) -> Source:
    """Read a study on a database server. No message quotes the URL."""
    scheme, _, address = url.partition("://")
    where = f"The {scheme} storage"
    with _explained(where, secrets=_secret_words(address)):
        try:
            sqlalchemy.make_url(url).get_dialect().import_dbapi()
        except (sqlalchemy.exc.ArgumentError, ValueError):
            raise ValueError(
                f"This {scheme}:// URL is none that Optuna's RDBStorage reads. Write it as "
                "postgresql://user:password@host:port/database, with special characters escaped. "
                "A Ray Tune folder may be at s3://, gs://, abfs:// or hdfs://."
            ) from None
        except ImportError as error:
            raise ImportError(f"{where} needs its driver ({error}). Install it.") from None
        return _from_database(url, where, study_name)


def _secret_words(address: str) -> list[str]:
    """Return every word that may be part of a password, in a URL without its scheme.

    An unescaped "@" or "?" in a password makes drivers quote pieces of it. For the same reason, a
    parser of URLs cannot be trusted to find it.
    """
    credentials = address.rpartition("@")[0]
    password = credentials.partition(":")[2]
    query = address.partition("?")[2]
    hidden = f"{password} {query}"
    if "@" not in address:
        # If the host was forgotten, a password stands where the port should be.
        after_colon = address.partition(":")[2]
        hidden += " " + re.sub(r"^\d{1,5}(/.*|$)", "", after_colon)
    return re.findall(r"[^\W_]+", f"{hidden} {unquote(hidden)}")


def _from_database(url: str, where: str, study_name: str | None) -> Source:
    # Without a pool, no connection outlasts the call.
    options = {"poolclass": sqlalchemy.NullPool}
    with sqlalchemy.create_engine(url, **options).connect() as connection:
        tables = sqlalchemy.inspect(connection).get_table_names()
        if not all(
            name in tables and connection.exec_driver_sql(f"SELECT * FROM {name}").fetchall()
            for name in _STAMPS
        ):
            raise ValueError(f"{where} is a database without Optuna's tables, so without a study.")
    storage = RDBStorage(url, engine_kwargs=options, skip_table_creation=True)
    try:
        return _study(storage, where, study_name)
    finally:
        storage.remove_session()


def _study(storage: BaseStorage, where: str, name: str | None) -> Source:
    names = optuna.get_all_study_names(storage)
    if not names:
        raise ValueError(f"{where} holds no study.")
    if name is None and len(names) > 1:
        raise ValueError(
            f"{where} holds {len(names)} studies: {names!r:.400}. Choose one with --study-name, "
            "or in Python pass the study itself."
        )
    if name is not None and name not in names:
        raise ValueError(f"{where} has no study named {name!r}. It holds {names!r:.400}.")
    name = names[0] if name is None else name
    return Source.of_study(optuna.load_study(study_name=name, storage=storage))


@contextmanager
def _explained(where: str, secrets: list[str]) -> Iterator[None]:
    """Turn a database's error into a plain one, without its chain or any of the `secrets`."""
    try:
        yield
    except (
        sqlalchemy.exc.SQLAlchemyError,
        sqlite3.Error,
        optuna.exceptions.OptunaError,
        RuntimeError,  # The tables are those of another release of Optuna.
        TypeError,  # The URL has an option that the driver lacks.
    ) as error:
        cause = " ".join(str(getattr(error, "orig", None) or error).split())
        for secret in secrets:
            cause = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", "***", cause)
        raise OSError(f"{where} cannot be read: {cause}") from None
