"""The benchmark's command line."""

from __future__ import annotations

from . import _one_thread  # noqa: F401
from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
