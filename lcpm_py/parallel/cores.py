"""Spreads blocks of rows over the cores.

BLAS threads slow the thin products of a fit down, and leave the exponentials on one core. So a
large fit borrows as many threads as BLAS was allowed, and gives each whole blocks.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

BLOCK_ROWS = 16_384  # a block and its weighted copy stay in cache
_MOST_THREADS = 8  # beyond this they wait for memory and for each other
_FEWEST_ITEMS = 8  # fewer are done sooner than they are handed over
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_blas_lock = threading.Lock()  # the BLAS setting belongs to the process, so one fit may change it


@contextmanager
def row_threads(wanted: bool = True) -> Iterator[None]:
    """Within this, BLAS runs on one thread, and `each` on as many as BLAS had."""
    if not wanted or not _blas_lock.acquire(blocking=False):
        yield
        return
    try:
        allowed = min((library["num_threads"] for library in _blas().info()), default=1)
        n_threads = min(allowed, _MOST_THREADS)
        with _blas().limit(limits=1), ThreadPoolExecutor(n_threads) as pool:
            token = _pool.set(pool if n_threads > 1 else None)
            try:
                yield
            finally:
                _pool.reset(token)
    finally:
        _blas_lock.release()


def each(work: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """`work` on every item. Results come in order, so sums do not depend on the threads."""
    pool = _pool.get() if len(items) >= _FEWEST_ITEMS else None
    if pool is None:
        return [work(item) for item in items]
    started = []
    # Once the main thread has ended, no pool takes more work, and the rest is done here.
    with suppress(RuntimeError):
        for item in items:
            started.append(pool.submit(work, item))
    return [future.result() for future in started] + [work(item) for item in items[len(started) :]]


def streamed(work: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """`each` for items that are read meanwhile. It looks further ahead the longer it is used."""
    pool = _pool.get()
    waiting: deque[Callable[[], Output]] = deque()
    for count, item in enumerate(items):
        waiting.append(partial(work, item))
        if pool is not None:
            with suppress(RuntimeError):
                waiting[-1] = pool.submit(work, item).result
        if pool is None or len(waiting) > min(count // 2 + 1, _MOST_THREADS):
            yield waiting.popleft()()
    yield from (result() for result in waiting)


def blocks(n_rows: int, size: int = BLOCK_ROWS) -> list[slice]:
    return [slice(first, first + size) for first in range(0, n_rows, size)]


@cache
def has_small_matrix_kernels() -> bool:
    """Whether BLAS multiplies small matrices without copying them, as OpenBLAS does on AVX-512."""
    with_avx512 = ("SkylakeX", "Cooperlake", "SapphireRapids")
    return any(library.get("architecture") in with_avx512 for library in _blas().info())


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
