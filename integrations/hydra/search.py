"""Search the learning-rate curve of a Hydra-configured script, and log each run to MLflow.

The config's own curve is the baseline, and its `steps` are the full run. Other arguments are
Hydra's overrides. It needs hydra-core, mlflow and the extras `torch` and `plot`:

python integrations/hydra/search.py --budget 4 batch_size=64
mlflow ui --backend-store-uri sqlite:///runs/hydra/mlflow.db
"""

import os

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"  # MLflow reads it on import.

import argparse
import shlex
from pathlib import Path

import hydra
import mlflow
import numpy as np
from matplotlib.figure import Figure
from mlflow.entities import Metric
from omegaconf import OmegaConf
from train import train

from bfo_tune import Curve, Length, Schedule, Search, plot

EXPERIMENT = "bfo-tune"
HERE = Path(__file__).resolve().parent
# A curve is logged at this many evenly spaced steps, and at its peak.
LOGGED_STEPS = 100


def as_overrides(params):
    """Hydra's overrides for a trial's params."""
    # Hydra merges a dict into the config's own, and "++" adds the keys that the config lacks.
    fields = params["lr"].to_dict()
    text = ",".join(f"{key}:{value}" for key, value in fields.items()).replace(" ", "")
    return [f"++lr={{{text}}}", f"steps={params['steps']}"]


def log_config(config):
    """Log a run's config, and its curve as a metric that MLflow's charts can overlay."""
    mlflow.log_params(OmegaConf.to_container(config, resolve=True))
    curve = Curve.parse(config.lr)
    mlflow.log_dict(curve.to_dict(), "lr.json")
    rates = curve.steps(config.steps)
    evenly_spaced = np.linspace(0, config.steps - 1, LOGGED_STEPS).astype(int)
    steps = sorted({*evenly_spaced, rates.argmax()})
    run = mlflow.active_run().info
    points = [Metric("lr", float(rates[step]), run.start_time, int(step)) for step in steps]
    mlflow.MlflowClient().log_batch(run.run_id, metrics=points)


def use_local_store(folder):
    """Keep the runs and their files in `folder`, whatever server the environment names."""
    folder.mkdir(parents=True, exist_ok=True)
    mlflow.set_tracking_uri(f"sqlite:///{folder / 'mlflow.db'}")
    if mlflow.get_experiment_by_name(EXPERIMENT) is None:
        mlflow.create_experiment(EXPERIMENT, artifact_location=(folder / "artifacts").as_uri())
    mlflow.set_experiment(EXPERIMENT)


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--budget", type=float, default=4, help="the cost, in full runs")
    parser.add_argument("--confirm", type=int, default=3, help="fresh runs of each, for a verdict")
    parser.add_argument("--high", type=float, default=2.0, help="the highest rate to try")
    parser.add_argument("--output", type=Path, default=Path("runs/hydra"))
    parser.add_argument("overrides", nargs="*", help="Hydra's overrides, such as batch_size=64")
    return parser.parse_intermixed_args()


def compose(overrides):
    """Return the script's config with these overrides."""
    with hydra.initialize_config_dir(str(HERE), version_base="1.3"):
        return hydra.compose("config", overrides)


def make_search(config, args):
    """Return a search whose baseline and full run are the config's own."""
    baseline = Curve.parse(config.lr)
    shortest = max(config.steps // 16, 1)
    space = {
        "lr": Schedule(0, args.high, warmup=baseline.warmup, hold=baseline.hold),
        "steps": Length(shortest, config.steps),
    }
    return Search(
        space, seed=0, budget=args.budget, baseline={"lr": baseline}, confirm=args.confirm
    )


def run_trial(trial, config):
    """Train in an MLflow run within the search's own, and return the validation loss."""
    with mlflow.start_run(run_name=f"trial {trial.id}", nested=True):
        mlflow.set_tag("stage", trial.stage)
        log_config(config)
        loss = train(config)
        mlflow.log_metric("loss", loss)
    return loss


def log_outcome(search, summary):
    """Log the summary, and a picture of the recommended curve."""
    figure = Figure(layout="constrained")
    plot.recommended(search, ax=figure.subplots())
    mlflow.log_figure(figure, "recommended.png")
    mlflow.log_text(str(summary), "summary.txt")


def main():
    args = parse_arguments()
    base = compose(args.overrides)
    search = make_search(base, args)

    use_local_store(args.output.resolve())
    with mlflow.start_run(run_name="search"):
        while not search.done:
            trial = search.ask()
            # A verdict needs each run to have its own seed.
            seed = base.seed + trial.id
            config = compose([*args.overrides, *as_overrides(trial.params), f"seed={seed}"])
            loss = run_trial(trial, config)
            search.tell(trial.id, loss)
            search.save(args.output / "search.json")
            print(f"Trial {trial.id}, {config.steps} steps: {loss:.4f}")
        summary = search.summary()
        log_outcome(search, summary)

    script = os.path.relpath(Path(__file__).with_name("train.py"))
    command = ["python", script, *args.overrides, *as_overrides(summary.params)]
    print(summary)
    print(f"Train with: {shlex.join(command)}")


if __name__ == "__main__":
    main()
