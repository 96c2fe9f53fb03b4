"""A schedule search as a job for a Ray cluster. Submitting it again resumes it.

From the root of the checkout:

    ray job submit --runtime-env integrations/ray_cluster/runtime_env.yaml -- \\
        python search.py --storage /mnt/shared/searches
"""

import argparse
import tempfile
from pathlib import Path

import ray
import ray.train.torch
import torch
from pyarrow import fs
from ray import tune
from sklearn.datasets import load_digits
from torch import nn

from bfo_tune.ray import BFOSearch, HopelessScheduler, length, recommended_result, schedule
from bfo_tune.torch import BernsteinLR

TRAINING_IMAGES = 1280  # The rest are for validation.
BATCH_SIZE = 64


def new_model():
    torch.seed()
    return nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))


def train(model, config, api, rank=0, workers=1):
    """Train, and report to `api`: Tune or Ray Train. A worker takes its share of every batch."""
    device = next(model.parameters()).device
    images, labels = config["data"]
    x = torch.tensor(images / 16, dtype=torch.float32, device=device)
    y = torch.tensor(labels, device=device)
    batches = torch.arange(TRAINING_IMAGES).split(BATCH_SIZE)
    optimizer = torch.optim.SGD(model.parameters(), momentum=0.9, weight_decay=config["wd"])
    scheduler = BernsteinLR(optimizer, config["lr"], total_steps=config["epochs"] * len(batches))
    for epoch in range(1, config["epochs"] + 1):
        for batch in batches:
            rows = batch[rank::workers]
            optimizer.zero_grad()
            nn.functional.cross_entropy(model(x[rows]), y[rows]).backward()
            optimizer.step()
            scheduler.step()
        with torch.no_grad():
            logits = model(x[TRAINING_IMAGES:])
            loss = nn.functional.cross_entropy(logits, y[TRAINING_IMAGES:]).item()
        with tempfile.TemporaryDirectory() as folder:
            checkpoint = None
            if epoch == config["epochs"] and rank == 0:
                unwrapped = getattr(model, "module", model)  # Ray Train wraps the model.
                torch.save(unwrapped.state_dict(), Path(folder, "model.pt"))
                checkpoint = api.Checkpoint.from_directory(folder)
            api.report({"loss": loss}, checkpoint=checkpoint)


def trial(config, data):
    """A trial in one process. Ray shows it only the GPUs that it was given."""
    model = new_model().to("cuda" if torch.cuda.is_available() else "cpu")
    train(model, {**config, "data": data}, tune)


def worker(config):
    """One process of a data-parallel trial. Each gets the same curve."""
    context = ray.train.get_context()
    model = ray.train.torch.prepare_model(new_model())
    train(model, config, ray.train, context.get_world_rank(), context.get_world_size())


def parallel_trial(config, data, args):
    """A trial that starts Ray Train workers, and passes their reports on to Tune."""
    from ray.tune.integration.ray_train import TuneReportCallback

    ray.train.torch.TorchTrainer(
        worker,
        train_loop_config={**config, "data": data},
        scaling_config=ray.train.ScalingConfig(
            num_workers=args.workers,
            use_gpu=args.gpus > 0,
            resources_per_worker={"CPU": 1, "GPU": args.gpus},
        ),
        run_config=ray.train.RunConfig(
            name=f"{args.name}-train-{tune.get_context().get_trial_id()}",
            storage_path=args.storage,
            callbacks=[TuneReportCallback()],
        ),
    ).fit()


def arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--storage", required=True, help="a folder that every node mounts, or s3://...")
    add("--name", default="schedule-search", help="the experiment's folder in the storage")
    add("--budget", type=float, default=4, help="the most to spend, in full runs")
    add("--concurrent", type=int, default=4, help="trials at a time")
    add("--epochs", type=int, default=16, help="of a full run; most trials are shorter")
    add("--workers", type=int, default=1, help="per trial; more than 1 uses Ray Train")
    add("--gpus", type=float, default=0, help="per worker; a fraction shares a GPU")
    args = parser.parse_args()
    for name, least in {"budget": 1, "concurrent": 1, "epochs": 2, "workers": 1}.items():
        if getattr(args, name) < least:
            parser.error(f"--{name} must be at least {least}, got {getattr(args, name)}")
    if "://" not in args.storage:
        args.storage = str(Path(args.storage).expanduser().absolute())
    return args


def has_snapshot(folder):
    """Whether Tune has saved enough to resume. `Tuner.can_restore` says yes before it has."""
    system, path = fs.FileSystem.from_uri(folder)
    listing = system.get_file_info(fs.FileSelector(path, allow_not_found=True))
    written = [file.base_name for file in listing if file.size]
    prefixes = ("tuner.pkl", "experiment_state-", "search_gen_state-", "searcher-state-")
    return all(any(name.startswith(prefix) for name in written) for prefix in prefixes)


def experiment_folder(args):
    storage, mark, options = args.storage.partition("?")  # A bucket's URI may end in options.
    return f"{storage.rstrip('/')}/{args.name}{mark}{options}"


def new_trainable(args):
    data = load_digits(return_X_y=True)
    if args.workers == 1:
        trainable = tune.with_parameters(trial, data=data)
        return tune.with_resources(trainable, {"cpu": 1, "gpu": args.gpus})
    # The workers hold the resources. The trial itself only waits for them.
    trainable = tune.with_parameters(parallel_trial, data=data, args=args)
    return tune.with_resources(trainable, {"cpu": 0.01})


def new_tuner(trainable, args):
    search = BFOSearch(
        seed=0,
        budget=args.budget,
        full_length="epochs",
        journal_dir=experiment_folder(args),  # On shared storage it outlives the head node.
    )
    return tune.Tuner(
        trainable,
        param_space={
            "lr": schedule(1e-4, 1.0, shape="decreasing"),
            "wd": tune.loguniform(1e-6, 1e-2),
            "epochs": length(max(args.epochs // 8, 1), args.epochs),
        },
        tune_config=tune.TuneConfig(
            search_alg=search,
            scheduler=HopelessScheduler(),
            metric="loss",
            mode="min",
            num_samples=-1,  # The budget ends the search.
            max_concurrent_trials=args.concurrent,
            reuse_actors=args.workers == 1,
        ),
        run_config=tune.RunConfig(
            name=args.name,
            storage_path=args.storage,
            # A trial whose node disappears starts again elsewhere.
            failure_config=tune.FailureConfig(max_failures=3),
        ),
    )


def main():
    args = arguments()
    trainable = new_trainable(args)
    folder = experiment_folder(args)
    if has_snapshot(folder):
        tuner = tune.Tuner.restore(folder, trainable)
    else:
        tuner = new_tuner(trainable, args)
    results = tuner.fit()
    summary = BFOSearch.from_results(results).summary()
    print(summary)
    print("Train with:", summary.params)
    if summary.value is not None:  # Otherwise it is a prediction, which no trial has run.
        best = recommended_result(results)
        # Ray Train keeps its own checkpoints, and tells Tune where they are.
        print("Its weights:", best.metrics.get("checkpoint_path") or best.checkpoint.path)


if __name__ == "__main__":
    main()
