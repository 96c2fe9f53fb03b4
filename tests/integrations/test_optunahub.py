import runpy
import socket
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
REGISTRY = ROOT / "integrations" / "optunahub" / "package"
PACKAGE = REGISTRY / "samplers" / "bfo"


@pytest.fixture
def optunahub(monkeypatch):
    """OptunaHub with the network cut off. Some of its releases report usage."""
    attempts = []

    def refuse(*arguments, **options):
        attempts.append(arguments)
        raise OSError("This test has no network.")

    monkeypatch.setenv("OPTUNAHUB_NO_ANALYTICS", "1")
    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield pytest.importorskip("optunahub")
    assert not attempts


def test_the_package_offers_the_whole_adapter(optunahub):
    import bfo_tune.optuna as adapter

    module = optunahub.load_local_module("samplers/bfo", registry_root=str(REGISTRY))
    assert module.__all__ == adapter.__all__
    readme = (PACKAGE / "README.md").read_text()
    for name in adapter.__all__:
        assert getattr(module, name) is getattr(adapter, name)
        assert f"`{name}(" in readme


def test_the_example_finds_a_good_schedule(optunahub):
    script = runpy.run_path(str(PACKAGE / "example.py"), run_name="__main__")
    found = script["bfo"].summary(script["study"])
    assert found.value < script["CURVATURES"].sum() / 20  # The loss at the start.
    assert found.verdict == "better" and found.spent <= 4 + 2 * 3


def test_the_folder_has_what_the_registry_asks_for():
    yaml = pytest.importorskip("yaml")
    front = yaml.safe_load((PACKAGE / "README.md").read_text().split("---\n")[1])
    assert set(front) == {"author", "title", "description", "tags", "optuna_versions", "license"}
    assert "sampler" in front["tags"]
    assert (PACKAGE / "LICENSE").read_text() == (ROOT / "LICENSE").read_text()
