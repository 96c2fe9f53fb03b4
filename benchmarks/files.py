"""Where the data is. The folders are kept in the environment, so that workers inherit them."""

import os
from pathlib import Path
from urllib.request import urlopen

DATA_DIR, CACHE_DIR = "BFO_BENCHMARK_DATA", "BFO_BENCHMARK_CACHE"


def cache_dir() -> Path:
    """The folder for downloads, decoded images and checkpoints."""
    folder = Path(os.environ.get(CACHE_DIR, Path.home() / ".cache" / "bfo-tune"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def data_dir() -> Path:
    """The folder that `--data-dir` names, or else the cache."""
    return Path(os.environ.get(DATA_DIR) or cache_dir())


def read(home: str, name: str) -> str:
    """The text of a file in the data folder, or else from its public home."""
    for folder in (data_dir(), cache_dir()):
        if (folder / name).exists():
            return (folder / name).read_bytes().decode()
    with urlopen(f"{home}/{name}", timeout=60) as response:
        content = response.read()
    (cache_dir() / name).write_bytes(content)
    return content.decode()
