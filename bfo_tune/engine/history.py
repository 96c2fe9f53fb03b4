"""Stored pickles of a search may name these classes in this module, so it has to keep them."""

from bfo_tune._trials import History, Settings, Trial

__all__ = ["History", "Settings", "Trial"]
