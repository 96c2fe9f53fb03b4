"""Applying the options that define a search, for `init`, `edit` and `run` alike."""

import re
from argparse import Namespace
from dataclasses import replace
from typing import Any

from bfo_tune import engine
from bfo_tune._trials import History
from bfo_tune.space import Space, checked_space


def applied(
    old: History, space: Space, baseline: dict[str, Any] | None, args: Namespace
) -> History:
    """Return a search with a space, any baseline, and --budget, --confirm and --role."""
    changes = {"budget": args.budget, "confirm": args.confirm}
    changes = {name: value for name, value in changes.items() if value is not None}
    roles = {name: None if role.lower() == "none" else role for name, role in args.role}
    try:
        settings = replace(old.settings, roles=dict(old.settings.roles) | roles, **changes)
        space = checked_space(space)
        new = replace(old, space=space, settings=settings, baseline=baseline or old.baseline)
        engine.check(new)
    except ValueError as error:
        raise ValueError(_in_options(str(error))) from None
    return new


def _in_options(message: str) -> str:
    """Reword one of the library's errors for a command line: "budget=0" becomes "--budget 0"."""
    message = re.sub(r'\b(budget|baseline|confirm|method)=(?:"(\w+)"| )?', r"--\1 \2", message)
    message = message.replace("roles names", "--role names")
    message = message.replace("or None for", "or none for")
    return message.replace("a Length or a Size to the space", "a --length")
