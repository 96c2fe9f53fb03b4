"""The progress bar of `Search.optimize`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bfo_tune._trials import History, cost


@contextmanager
def progress_bar(
    history: Callable[[], History], n_trials: int | None, shown: bool
) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each trial. The bar counts `n_trials`, or else the cost."""
    if not shown:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    settings = history().settings
    if n_trials is not None or settings.budget is None:
        with tqdm(total=n_trials, unit="trial") as bar:
            yield bar.update
        return
    start = cost.spent(history())
    total = max(settings.budget + 2 * settings.confirm, start)
    layout = "{l_bar}{bar}| {n:.2f}/{total:g} full runs [{elapsed}<{remaining}]"
    with tqdm(total=total, initial=start, bar_format=layout) as bar:
        yield lambda: bar.update(min(cost.spent(history()), total) - bar.n)
