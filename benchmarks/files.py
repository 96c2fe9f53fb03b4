"""Where the data and the results are. The environment says so, since workers inherit it."""

import os
from pathlib import Path
from urllib.request import urlopen

RECORDED = Path(__file__).parent / "results"


def setting(name: str) -> str | None:
    """The command's option of this name, or else the variable BFO_BENCHMARK_<NAME>."""
    return os.environ.get(f"BFO_BENCHMARK_{name.upper()}")


def results_dir() -> Path:
    return Path(setting("results") or RECORDED)


def cache_dir() -> Path:
    """The folder for downloads, decoded images and checkpoints."""
    folder = Path(setting("cache") or Path.home() / ".cache" / "bfo-tune")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def data_dir() -> Path:
    return Path(setting("data") or cache_dir())


def read(home: str, name: str) -> str:
    """The text of a file in the data folder, or else from its public home."""
    path = data_dir() / name
    if not path.exists():
        path = cache_dir() / name
    if not path.exists():
        with urlopen(f"{home}/{name}", timeout=60) as response:
            path.write_bytes(response.read())
    return path.read_bytes().decode()
