"""Pickles written by release 0.1.0 name these classes here."""

from bfo_tune._trials import History, Settings, Trial

__all__ = ["History", "Settings", "Trial"]
