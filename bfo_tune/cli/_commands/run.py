"""`run`: searching over runs of the user's own command."""

import os
import shlex
import shutil
from argparse import Namespace

from bfo_tune import engine
from bfo_tune.cli import _console, _describe, _search_file
from bfo_tune.cli._run import definition, local
from bfo_tune.cli._run.session import Session


class Stopped(Exception):
    """A signal has ended the search, and its file is saved."""

    def __init__(self, number: int) -> None:
        self.signal = number


def run(args: Namespace) -> None:
    r"""Tune a training script through its own flags.

    placeholders in the command, which is run without a shell:
      {NAME}               the value of a parameter; for a schedule, its peak
      {lr.warmup_steps}    the warm-up of a schedule, in steps
      {lr.curve}           the whole schedule, as text for Curve.parse
      {seed}               another seed for each trial
      {dir}                a new folder for each trial

    A trial's result is the last number that follows the metric's name in its output.
    The script's decay and warm-up must shorten with {steps}. The same command resumes
    the search, and a larger --budget goes on with it.

    --schedule, --float, --int, --choice, --length and --size search more, or replace
    what --lr and --steps stand for. See bfo-tune init --help.

    example:
      bfo-tune run search.json --lr 3e-4 --steps 2000 --budget 3 --metric "val loss" -- \
          python train.py --lr {lr} --max-steps {steps}
    """
    _check_program(args.command)
    _check_cluster(args)
    workers = [] if args.ray else _workers(args)
    with _search_file.owned(args.file) as stored:
        history, template, remarks = definition.resolve(args, stored)
        _console.note(*remarks)
        with Session(args.file, history, template) as session:
            if args.ray and not isinstance(engine.next_job(history), engine.Done):
                from bfo_tune.cli._run import cluster

                cluster.run(session, args.ray, args.workers, args.gpus_per_trial)
            elif workers:
                local.run(session, workers)
    if session.stop_signal is not None:
        raise Stopped(session.stop_signal)
    _conclude(session)


def _check_program(command: list[str]) -> None:
    if os.name != "posix":
        raise ValueError("bfo-tune run needs Linux or macOS. On Windows, use it under WSL.")
    if not command:
        raise ValueError("Give the command after --, such as: -- python train.py --lr {lr}")
    program = command[0]
    if "{" in program or shutil.which(program):
        return
    hint = "Check its name, and that it is executable."
    if "=" in program:
        hint = "The command is run without a shell. To set a variable, start it with env."
    elif " " in program:
        hint = "Give the command as separate words, without quotes around the whole."
    raise ValueError(f"There is no program {program!r}. {hint}")


def _check_cluster(args: Namespace) -> None:
    if args.ray and args.gpus:
        raise ValueError("Ray hands out the GPUs. Leave out --gpus, and give --gpus-per-trial.")
    if args.ray and args.ray.startswith("ray://"):
        raise ValueError(
            "Tune does not run through Ray Client. Run this on a node of the cluster, or as a Ray "
            "job, with --ray auto."
        )


def _workers(args: Namespace) -> list[str | None]:
    """Return the CUDA_VISIBLE_DEVICES of each worker, or None for each if no GPUs are named."""
    if not args.gpus:
        if args.gpus_per_trial is not None:
            raise ValueError("--gpus-per-trial needs the GPUs to hand out, such as --gpus 0,1,2,3.")
        return [None] * (args.workers or 1)
    each = 1 if args.gpus_per_trial is None else args.gpus_per_trial
    if each == 0:
        raise ValueError("With --gpus, --gpus-per-trial must be 1 or more.")
    count = args.workers or max(len(args.gpus) // each, 1)
    if count * each > len(args.gpus):
        raise ValueError(
            f"{count} at a time with {each} each need {count * each} GPUs, but --gpus names "
            f"{len(args.gpus)}. To share a GPU between trials, name it twice, as in --gpus 0,0."
        )
    return [",".join(args.gpus[k * each : (k + 1) * each]) for k in range(count)]


def _conclude(session: Session) -> None:
    """Print the summary, and the command to train with."""
    history = session.history
    if not history.ranked():
        raise ValueError(
            "No trial gave a finite result, so there is nothing to recommend. Look at their logs, "
            "or start a new search with a lower rate."
        )
    result = engine.result(history)
    _console.say(*_describe.script_summary(result), "Train with:")
    _console.write(shlex.join(session.final_command(result.recommended.params)) + "\n")
