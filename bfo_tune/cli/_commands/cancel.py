"""Withdraw unscored runs that will not be made."""

from argparse import ArgumentParser, Namespace

from bfo_tune.cli import _options, _record, _scores, _standing, _store
from bfo_tune.cli._sheets.cells import CANCELLED

EXAMPLES = "example:\n  bfo-tune cancel fibre.json 4 5"


def options(parser: ArgumentParser) -> None:
    _options.file(parser)
    parser.add_argument("trials", nargs="*", metavar="TRIAL", help="the trials' numbers")
    parser.add_argument("--pending", action="store_true", help="every unscored run")


def run(args: Namespace) -> None:
    if bool(args.trials) == args.pending:
        raise ValueError("Give either the numbers of the trials to cancel, or --pending for all.")
    with _store.locked(args.file):
        before = _store.load(args.file)
        named = [_scores.trial_named(before, text) for text in args.trials]
        trials = named or _standing.pending(before)
        faults = [
            f"Trial {t.id} is recorded as {_scores.outcome(t)}. To withdraw that on purpose, use "
            f"bfo-tune tell with --trial {t.id} --score {CANCELLED} --overwrite."
            for t in trials
            if t.value is not None
        ]
        _record.refuse(faults)
        entries = [_record.Entry("", _scores.scored(trial, CANCELLED)) for trial in trials]
        after, changed = _record.save(args.file, before, entries)
    _record.announce(before, after, changed)
