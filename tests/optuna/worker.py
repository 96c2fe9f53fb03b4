"""The processes that test_workers.py starts: python -m tests.optuna.worker ROLE ADDRESS"""

import sys
import time

import optuna

from bfo_tune.optuna import BFOSampler
from tests.optuna.objectives import budgeted, mixed, shortened

WORKERS, WAVES = 4, 3  # The model chooses the last wave.
PATIENCE = 600
BASELINE = {"lr": [0.3, 1e-4]}


def open_storage(address):
    if address.endswith(".log"):
        return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(address))
    # SQLite gives up on a lock after 5 s, which a busy machine can exceed.
    arguments = {"timeout": PATIENCE} if address.startswith("sqlite") else {}
    return optuna.storages.RDBStorage(address, engine_kwargs={"connect_args": arguments})


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "Timed out."
        time.sleep(0.1)


def in_waves(trial):
    """Wait for the other workers' trials to start, so that all propose at the same moment."""
    wave_ends = (trial.number // WORKERS + 1) * WORKERS
    wait_until(lambda: len(trial.study.get_trials(deepcopy=False)) >= wave_ends)
    return mixed(trial)


def paying(trial):
    """Start together with the other workers, so that all claim the budget at the same moment."""
    wait_until(lambda: len(trial.study.get_trials(deepcopy=False)) >= WORKERS)
    value = shortened(trial)
    time.sleep(0.05)
    return value + trial.number / 1000


def hanging(trial):
    """Run three trials, and stay in the fourth after its first suggestion."""
    if trial.number == 3:
        trial.suggest_float("wd", 1e-6, 1e-2, log=True)
        print("hanging", flush=True)
        time.sleep(PATIENCE)
    return mixed(trial)


if __name__ == "__main__":
    role, address = sys.argv[1:]
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    if role == "proxy":
        storage = optuna.storages.InMemoryStorage()
        optuna.storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=int(address))
    elif role == "budget":
        budgeted(3, open_storage(address), baseline=BASELINE, confirm=2).optimize(paying)
    else:
        sampler = BFOSampler(seed=0)
        study = optuna.load_study(study_name="s", storage=open_storage(address), sampler=sampler)
        study.optimize(*{"waves": (in_waves, WAVES), "hang": (hanging, 4)}[role])
