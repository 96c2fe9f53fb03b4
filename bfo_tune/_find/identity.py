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
# The baseline's curve is compared at this many steps. Its rates are stored, so this never changes.
_BASELINE_STEPS = 32
# An error names at most this many of the settings that differ.
_MOST_NAMED = 5
# These settings of an optimizer choose an implementation, and do not change what it computes.
_IMPLEMENTATION = ("fused", "foreach")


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
    settings = {**setup.settings, **fingerprint.of_layers(model)}
    for number, group in enumerate(setup.optimizer.param_groups):
        for name, value in fingerprint.of_settings(group).items():
            if name not in _IMPLEMENTATION:
                settings[f"{name} in parameter group {number}"] = value
    return {
        "settings": settings,
        "data": {name: fingerprint.of_data(source) for name, source in setup.data.items()},
    }


def describe(
    setup: Setup, digests: Mapping[str, Any], model: torch.nn.Module, search: Search
) -> dict[str, Any]:
    """Return the contents of setup.json."""
    baseline = search._history().baseline or {}
    rates = [f"{rate:.3g}" for rate in baseline["lr"].steps(_BASELINE_STEPS)]
    trained = {name: weight for name, weight in model.named_parameters() if weight.requires_grad}
    facts = {
        "version": _VERSION,
        **setup.facts,
        "space": search.space,
        "mode": search.mode,
        "architecture": {name: weight.shape for name, weight in trained.items()},
        "baseline": {**baseline, "lr": rates},
        **digests,
        "untrained": fingerprint.of_untrained(model),
    }
    return json.loads(json.dumps(facts, default=repr))  # type: ignore[no-any-return]


def compare(saved: dict[str, Any], new: dict[str, Any], model: torch.nn.Module) -> Comparison:
    """Compare two results of `describe`, of which the `new` one is this model's."""
    codec.check_version(saved.get("version"), _VERSION, "This folder's setup.json")
    comparisons = [_compare_facts(saved, new)]
    if "settings" in saved:
        comparisons.append(_compare_settings(saved["settings"], new["settings"]))
    if "data" in saved:
        comparisons.append(_compare_data(saved["data"], new["data"]))
    if "untrained" in saved:
        comparisons.append(_compare_untrained(saved["untrained"], new["untrained"], model))
    return Comparison(
        differences=[words for one in comparisons for words in one.differences],
        doubts=[sentence for one in comparisons for sentence in one.doubts],
    )


def _compare_facts(saved: dict[str, Any], new: dict[str, Any]) -> Comparison:
    """Compare the entries that are compared whole, and note which of the parts are not stored."""
    names = [name for name in new if name not in ("version", *_PARTS)]
    differences = [f"another {name}" for name in names if saved.get(name) != new[name]]
    doubts = []
    if missing := [part for part in _PARTS if part not in saved]:
        words = ", ".join(missing).replace("untrained", "frozen weights")
        doubts.append(f"It does not record its {words}, so they are taken to be the present ones.")
    return Comparison(differences, doubts)


def _compare_settings(saved: dict[str, Any], new: dict[str, Any]) -> Comparison:
    names = _changed(saved, new)[:_MOST_NAMED]
    return Comparison([f"{name} = {saved[name]}, not {new[name]}" for name in names], [])


def _compare_data(saved: dict[str, Any], new: dict[str, Any]) -> Comparison:
    differences = []
    doubts = []
    for name in sorted({*saved, *new}):
        if saved.get(name) != new.get(name):
            differences.append(f"other {name}")
        elif new[name]["examples"] is None:
            doubts.append(f"Its {name} reads differently each time, so it could not be compared.")
    return Comparison(differences, doubts)


def _compare_untrained(
    saved: dict[str, str], new: dict[str, str], model: torch.nn.Module
) -> Comparison:
    changed = _changed(saved, new)
    if not changed:
        return Comparison([], [])
    sizes = {name: weight.numel() for name, weight in model.named_parameters() if name in new}
    changed_size = sum(sizes.get(name, 0) for name in changed)
    if changed_size > sum(sizes.values()) / 2:
        return Comparison(["other frozen weights"], [])
    # A few frozen weights differ between calls if they are a random head that LoRA has replaced.
    doubt = f"It was run with other values in {changed[0]!r}, which is not trained."
    return Comparison([], [doubt])


def _changed(saved: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """Return the names with another value. Other versions of a framework have other names."""
    return [name for name in new if name in saved and saved[name] != new[name]]
