"""Rerun the paper's experiments. Every command continues where it was interrupted."""

import argparse
from pathlib import Path

from benchmarks.paper import synthetic
from benchmarks.paper.protocol import FIXED, METHODS, PROTOCOLS, SEARCHED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary)
        sub.add_argument("--out", type=Path, default="runs/paper", help="folder of raw results")
        return sub

    sub = command("synthetic", "recover the synthetic targets")
    sub.add_argument("--methods", nargs="+", choices=synthetic.METHODS, default=synthetic.METHODS)
    sub.add_argument("--seeds", type=int, default=10)
    for dataset in "mnist", "cifar10":
        sub = command(dataset, f"search, retrain and test the paper's {dataset} network")
        sub.add_argument("--methods", nargs="+", choices=METHODS, help="default: the protocol's")
        names = [name for each, name in PROTOCOLS if each == dataset]
        sub.add_argument("--protocol", choices=names, default="cpu")
        sub.add_argument("--bfloat16", action="store_true", help="faster where the device has it")
        sub.add_argument("--device", choices=("cpu", "cuda"), default="cpu")
        sub.add_argument("--data-dir", type=Path, default="data", help="downloads what is missing")
    sub = command("report", "print the tables and draw the plots")
    sub.add_argument("--protocol", choices=("cpu", "subset", "full"), help="default: all")
    sub.add_argument("--images", type=Path, help="folder for the plots (default: --out)")
    return parser


def _network(args: argparse.Namespace) -> None:
    from benchmarks.paper.experiment import Experiment

    protocol = PROTOCOLS[args.command, args.protocol]
    # Tune's workers run in another directory.
    experiment = Experiment(
        protocol, args.data_dir.resolve(), args.out.resolve(), args.device, args.bfloat16
    )
    for method in args.methods or protocol.methods:
        if method in SEARCHED and not experiment.searched(method):
            from benchmarks.paper.searches import local_ray, search

            with local_ray(args.device):
                search(experiment, method)
        experiment.test(method, "retrain")
        if protocol.full_epochs and method in ("auto", *FIXED):
            experiment.test(method, "full")


def main(argv: list[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.command == "synthetic":
        if args.seeds < 1:
            parser.error(f"--seeds is {args.seeds}; give 1 or more")
        synthetic.run(args.out / "synthetic.jsonl", args.methods, args.seeds)
    elif args.command == "report":
        from benchmarks.paper import plots, report

        tables = report.tables(args.out, args.protocol)
        if not tables:
            parser.error(f"no results in {args.out}; run an experiment first, or change --out")
        print(*tables, sep="\n\n")
        plots.draw(args.out, args.protocol, args.images or args.out)
    else:
        _network(args)


if __name__ == "__main__":
    main()
