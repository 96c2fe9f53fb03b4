"""The paper's first experiment, which recovers a target curve."""

from functools import partial

from ..methods import ours, studies
from ..paper import plots, report, synthetic, vien
from ..suite import Family, Method, Suite


def _target(name: str, seed: int) -> synthetic.Target:
    return synthetic.Target(name=name, shape=synthetic.SHAPES[name])


_SEARCHES = {
    "auto": ours.search,
    "paper": partial(ours.search, method="paper"),
    "vien": vien.search,
    "optuna": partial(studies.study, sampler="gp", family=synthetic.coefficients),
    "free": partial(ours.search, schedule={"shape": "free"}),
    "wrong": synthetic.wrong_shape,
    "order5": partial(ours.search, schedule={"max_order": 5}),
    "order10": partial(ours.search, schedule={"order": 10}),
}
SUITES = {
    "synthetic": Suite(
        "Each search has 20 trials to recover a target curve.",
        {name: Family(partial(_target, name), seeds=10) for name in synthetic.TARGETS},
        {name: Method(search, [20]) for name, search in _SEARCHES.items()},
        report.synthetic,
        plots.synthetic,
    )
}
