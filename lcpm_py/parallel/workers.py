"""Long loops: through joblib, with progress on a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import TypeVar

from lcpm_py.errors import InputError
from lcpm_py.parallel.cores import row_threads

Item = TypeVar("Item")
Output = TypeVar("Output")
MANY_ROWS = 500_000  # from here on, a fit takes long enough to want a spinner
_MANY_CELLS = 5_000_000  # as it does with so many rows times columns
_BATCHES = 100
_spinning: ContextVar[Callable[[str], None] | None] = ContextVar("spinning", default=None)


def run(
    work: Callable[[Item], Output],
    items: Sequence[Item],
    n_jobs: int | None,
    progress: bool | None,
    title: str,
) -> list[Output]:
    """`work` on each item, in order. `n_jobs=None` follows the active `joblib.parallel_config`."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError.about(
            "n_jobs", n_jobs, "is not usable. Pass a count, or -1 for all cores.", flag="jobs"
        )
    size = -(-len(items) // _BATCHES) or 1
    batches = [items[first : first + size] for first in range(0, len(items), size)]
    done = _outcomes(work, batches, n_jobs)
    if batches and _shows(progress):
        from rich.console import Console
        from rich.progress import track

        done = track(done, title, len(batches), console=Console(stderr=True), transient=True)
    outcomes: list[Output] = []
    for batch in done:
        outcomes += batch
        note_progress(f"{title.lower()}, {len(outcomes):,} of {len(items):,}")
    return outcomes


@contextmanager
def working(title: str, progress: bool | None) -> Iterator[None]:
    """A spinner, for long work that has no steps to count."""
    if not _shows(progress):
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(title) as status:
        token = _spinning.set(lambda stage: status.update(f"{title}: {stage}"))
        try:
            yield
        finally:
            _spinning.reset(token)


def working_on(title: str, shape: tuple[int, ...]) -> AbstractContextManager[None]:
    """A spinner on a terminal, if covariates of this shape (columns, rows) make the work long."""
    is_long = shape[1] > MANY_ROWS or shape[0] * shape[1] > _MANY_CELLS
    return working(title, None if is_long else False)


def note_progress(stage: str) -> None:
    """Show beside the spinner, if there is one, how far the work has come."""
    if (show := _spinning.get()) is not None:
        show(stage)


def _shows(progress: bool | None) -> bool:
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return _spinning.get() is None and (on_terminal if progress is None else progress)


def _outcomes(
    work: Callable[[Item], Output], batches: Sequence[Sequence[Item]], n_jobs: int | None
) -> Iterable[list[Output]]:
    # Nobody can have configured joblib without importing it, which is slow.
    if n_jobs != 1 and (n_jobs is not None or "joblib" in sys.modules):
        from joblib import Parallel, delayed, effective_n_jobs, parallel

        if effective_n_jobs(n_jobs) > 1:
            streams = parallel.get_active_backend()[0].supports_return_generator
            calls = (delayed(_run_batch)(work, batch) for batch in batches)
            return Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")(calls)
    return _one_by_one(work, batches)


def _one_by_one(
    work: Callable[[Item], Output], batches: Sequence[Sequence[Item]]
) -> Iterator[list[Output]]:
    with row_threads(bool(batches)):
        for batch in batches:
            yield [work(item) for item in batch]


def _run_batch(work: Callable[[Item], Output], batch: Sequence[Item]) -> list[Output]:
    # Threaded BLAS rounds differently, and workers get fewer threads than the caller has.
    with row_threads():
        return [work(item) for item in batch]
