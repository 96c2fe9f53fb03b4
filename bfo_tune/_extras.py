"""The error for an optional dependency that is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs(extra: str) -> Iterator[None]:
    """Turn a failed import inside the block into an error that names the install command."""
    try:
        yield
    except ImportError as error:
        raise type(error)(
            f"This needs bfo-tune's {extra!r} extra ({error}). In a checkout of bfo-tune, run: "
            f'pip install ".[{extra}]", or from git: pip install "bfo-tune[{extra}] @ git+URL"',
            name=error.name,
        ) from error
