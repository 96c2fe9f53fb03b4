"""What a stored search must look like once it has been saved again."""

import json


def in_newest_version(path):
    """Return the contents of a saved search or a Ray checkpoint, as version 4 writes them."""
    data = {"budget": None, "confirm": 0, "roles": {}, **json.loads(path.read_text()), "version": 4}
    is_checkpoint = data["format"] == "bfo-tune ray searcher"
    variables = data["space"]["variables"] if is_checkpoint else data["space"]
    for variable in variables:
        if variable["kind"] == "schedule":
            variable.setdefault("warmup", 0.0)
            variable.setdefault("hold", 0.0)
    for trial in data["trials"]:
        trial.pop("rerun", None)
    return data
