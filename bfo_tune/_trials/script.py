"""What a search remembers of the command that `bfo-tune run` makes its trials with."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Script:
    """Results compare only if they come from the same command and metric.

    Attributes:
        digest: A checksum of the command. The command itself may hold a secret, so it is not kept.
        metric: The name of the result in the command's output.
        peak_only: The schedules of which the command gets the peak, and not the curve.
    """

    digest: str
    metric: str
    peak_only: tuple[str, ...] = ()

    @classmethod
    def of(cls, command: Sequence[str], metric: str, peak_only: tuple[str, ...]) -> Script:
        """Describe a command that still has its placeholders."""
        return cls(
            hashlib.sha256(json.dumps(list(command)).encode()).hexdigest(), metric, peak_only
        )
