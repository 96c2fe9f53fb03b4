import optuna
import pytest

from bfo_tune import engine


@pytest.fixture(autouse=True)
def quiet_optuna():
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    yield
    optuna.logging.set_verbosity(before)


@pytest.fixture
def proposals(monkeypatch):
    """Every call that reaches the real engine, as (history, number, fixed, result)."""
    calls, propose = [], engine.propose

    def recording(history, number, run, fixed=None):
        trial = propose(history, number, run, fixed)
        calls.append((history, number, {**(fixed or {}), **run.fidelity}, trial.params))
        return trial

    monkeypatch.setattr(engine, "propose", recording)
    return calls
