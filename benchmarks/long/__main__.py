"""The long suite's command line."""

from .. import _one_thread  # noqa: F401
from ..suite import Suite
from . import measure, tables
from .problems import PROBLEMS

SUITE = Suite(
    name="long",
    problems=PROBLEMS,
    methods=measure.METHODS,
    budgets=measure.costs,
    perform=measure.perform,
    summary=tables.summary,
    details=tables.details,
)

if __name__ == "__main__":
    raise SystemExit(SUITE.main())
