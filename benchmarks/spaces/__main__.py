"""The spaces suite's command line."""

from .. import _one_thread  # noqa: F401
from ..suite import Suite
from . import measure, tables
from .families import FAMILIES

SUITE = Suite(
    name="spaces",
    problems=FAMILIES,
    methods=measure.METHODS,
    budgets=lambda family, method: FAMILIES[family].budgets,
    perform=measure.perform,
    summary=tables.summary,
    details=tables.details,
)

if __name__ == "__main__":
    raise SystemExit(SUITE.main())
