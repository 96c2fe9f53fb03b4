"""Start a search in a new file."""

from argparse import ArgumentParser, Namespace

from bfo_tune._trials import METHODS
from bfo_tune.cli import _baseline, _console, _options, _standing, _store, _variables
from bfo_tune.cli._variables import FORMS
from bfo_tune.search import Search
from bfo_tune.shapes import SHAPES

EXAMPLES = f"""\
what can vary (repeat an option for more of a kind):
  {FORMS["schedule"]}
      a setting that changes during a run. SHAPE is one of
      {", ".join(SHAPES)}
      (unimodal rises, then falls). start= and end= pin its first and last value,
      and step= rounds its set-points. With warmup= it first rises from 0, and with
      hold= it then stays level. S is a share of the run (10%) or a range (0..20%).
  {FORMS["float"]}
      a number that stays the same during a run
  {FORMS["int"]}
      a whole number
  {FORMS["choice"]}
      one of several things
  {FORMS["length"]}
      how long a run takes. Short runs follow the whole schedule faster, and cost less.
  Add the word log only where a range spans powers of ten, such as 0.001 to 1.

examples:
  bfo-tune init fibre.json --mode max --schedule flow 10 100 increasing
  bfo-tune init oven.json --mode min --schedule "heat (C)" 20 250 unimodal start=20 \\
      --float salt 0 2 step=0.1 --int folds 1 6 --choice flour wheat rye
  bfo-tune init pump.json --mode max --schedule flow 10 100 increasing step=5 \\
      --length minutes 10 60 --budget 8 --baseline flow 20 80 --confirm 3"""


def options(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --mode {max,min} --schedule NAME LOW HIGH SHAPE [...]"
    _options.file(parser)
    parser.add_argument(
        "--mode", choices=("max", "min"), help="required: max if high scores are good, min if low"
    )
    _options.definition(parser)
    parser.add_argument(
        "--seed", type=_options.whole(0, 2**63), help="the same seed repeats a search"
    )
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="auto (the default), or paper for the algorithm as published",
    )


def run(args: Namespace) -> None:
    if args.mode is None:
        raise ValueError(
            "Say which scores are good: --mode max if high ones are, --mode min if low ones are."
        )
    space = _variables.space(args.variables)
    baseline, fits = _baseline.read(space, args.baseline)
    with _console.as_options():
        search = Search(
            space,
            args.mode,
            seed=args.seed,
            method=args.method,
            budget=args.budget,
            baseline=baseline,
            confirm=args.confirm or 0,
        )
    with _store.fresh(args.file):
        search.save(args.file)
    history = _store.load(args.file)
    _console.say(
        f"Started {args.file}. {_standing.direction(history)} It varies:",
        *_standing.definition(history),
        *[_standing.spending(history)] * (args.budget is not None),
        *["Your baseline is the first run."] * (baseline is not None),
        *fits,
        "Next, get a sheet of runs from bfo-tune ask.",
    )
