"""Write a web page with pictures of a search."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from bfo_tune.cli import _console

EXAMPLES = "example:\n  bfo-tune report fibre.json -o fibre.html"


def options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="SOURCE", help="a search file, an Optuna storage or a Ray Tune folder"
    )
    parser.add_argument(
        "-o", "--output", type=Path, default="report.html", help="default: report.html"
    )
    parser.add_argument("--study-name", help="the Optuna study, if the storage holds several")
    parser.add_argument("--metric", help="the result that a Ray Tune experiment is judged by")
    parser.add_argument("--mode", choices=("max", "min"), help="whether it is best high or low")


def run(args: Namespace) -> None:
    from bfo_tune._report import write_report

    write_report(
        args.source, args.output, study_name=args.study_name, metric=args.metric, mode=args.mode
    )
    _console.say(f"Wrote {args.output}. Open it in a web browser.")
