"""Decide whether the search in a folder was run on the set-up that is now to resume it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from bfo_tune._find import fingerprint
from bfo_tune._find.host import Setup
from bfo_tune._formats import codec
from bfo_tune.search import Search

_VERSION = 2
# Version 1 has none of these parts. Their entries are compared one by one.
_PARTS = ("settings", "data", "untrained")


@dataclass(frozen=True)
class Comparison:
    """How a set-up differs from the stored one.

    Attributes:
        differences: What makes it another search's, each as words that follow "it has".
        doubts: Sentences on what may be harmless, or could not be compared.
    """

    differences: list[str]
    doubts: list[str]


def contents(setup: Setup, model: torch.nn.Module) -> dict[str, Any]:
    """Return the digests of a set-up. It reads the data, so call it where that is undone."""
    groups = setup.optimizer.param_groups
    settings = {**setup.settings, **fingerprint.of_layers(model)}
    for number, group in enumerate(groups):
        own = fingerprint.of_settings({x: group[x] for x in group if x not in ("fused", "foreach")})
        settings |= {f"{name} in parameter group {number}": own[name] for name in own}
    return {
        "settings": settings,
        "data": {name: fingerprint.of_data(source) for name, source in setup.data.items()},
    }


def describe(
    setup: Setup, digests: Mapping[str, Any], model: torch.nn.Module, search: Search
) -> dict[str, Any]:
    """Return the contents of setup.json."""
    baseline = search._history().baseline or {}
    facts = {
        "version": _VERSION,
        **setup.facts,
        "space": search.space,
        "mode": search.mode,
        "architecture": {x: w.shape for x, w in model.named_parameters() if w.requires_grad},
        "baseline": {**baseline, "lr": [f"{rate:.3g}" for rate in baseline["lr"].steps(32)]},
        **digests,
        "untrained": fingerprint.of_untrained(model),
    }
    return json.loads(json.dumps(facts, default=repr))  # type: ignore[no-any-return]


def compare(saved: dict[str, Any], new: dict[str, Any], model: torch.nn.Module) -> Comparison:
    """Compare two results of `describe`, of which the `new` one is this model's."""
    codec.check_version(saved.get("version"), _VERSION, "This folder's setup.json")
    names = [name for name in new if name not in ("version", *_PARTS)]
    differences = [f"another {name}" for name in names if saved.get(name) != new[name]]
    doubts = []
    if missing := [part for part in _PARTS if part not in saved]:
        words = ", ".join(missing).replace("untrained", "frozen weights")
        doubts.append(f"It does not record its {words}, so they are taken to be the present ones.")

    for name in _changed(saved.get("settings", {}), new["settings"])[:5]:
        differences.append(f"{name} = {saved['settings'][name]}, not {new['settings'][name]}")

    for name in sorted({*saved["data"], *new["data"]}) if "data" in saved else ():
        before, now = saved["data"].get(name), new["data"].get(name)
        if before != now:
            differences.append(f"other {name}")
        elif now["examples"] is None:
            doubts.append(f"Its {name} reads differently each time, so it could not be compared.")

    # A few frozen weights differ between calls if they are a random head that LoRA has replaced.
    changed = _changed(saved.get("untrained", {}), new["untrained"])
    frozen = {name: w for name, w in model.named_parameters() if name in new["untrained"]}
    changed_size = sum(frozen[name].numel() for name in changed if name in frozen)
    if changed_size > sum(weight.numel() for weight in frozen.values()) / 2:
        differences.append("other frozen weights")
    elif changed:
        doubts.append(f"It was run with other values in {changed[0]!r}, which is not trained.")
    return Comparison(differences, doubts)


def _changed(saved: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return the names with another value. Other versions of a framework have other names."""
    return [name for name in new if name in saved and saved[name] != new[name]]
