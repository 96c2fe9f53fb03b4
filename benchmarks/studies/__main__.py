"""Run a study, and write its table into results/studies.md: python -m benchmarks.studies NAME"""

from __future__ import annotations

import argparse

from threadpoolctl import threadpool_limits

from .. import _one_thread  # noqa: F401
from ..results import DIRECTORY
from . import ablation, calibration, parallel, stopping
from .cells import Cells

STUDIES = {
    "ablation": ablation.FORMULAS.table,
    "ablation-warm-up": ablation.WARM_UP.table,
    "ablation-networks": ablation.NETWORKS.table,
    "ablation-spaces": ablation.SPACES.table,
    "ablation-lengths": ablation.LENGTHS.table,
    "ablation-long-networks": ablation.LONG_NETWORKS.table,
    "calibration": calibration.table,
    "workers": parallel.workers_table,
    "batches": parallel.batches_table,
    "stopping": stopping.table,
}
PAGE = DIRECTORY / "studies.md"


def fill(page: str, name: str, text: str) -> str:
    """Replace what stands between `<!-- name -->` and `<!-- /name -->`."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    before, _, rest = page.partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise SystemExit(f"{PAGE.name} needs the lines {opening} and {closing}, in that order.")
    return f"{before}{opening}\n\n{text}\n\n{closing}{after}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=STUDIES)
    parser.add_argument("--redo", action="store_true", help="discard the recorded results first")
    options = parser.parse_args()
    for name in options.names:
        path = DIRECTORY / f"{name}.json"
        if options.redo:
            path.unlink(missing_ok=True)
        with threadpool_limits(1):
            text = STUDIES[name](Cells(path))
        print(text)
        PAGE.write_text(fill(PAGE.read_text(encoding="utf-8"), name, text), encoding="utf-8")


if __name__ == "__main__":
    main()
