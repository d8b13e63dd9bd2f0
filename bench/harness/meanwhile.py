"""Work that goes on beside a measurement."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event


@contextmanager
def repeating(pause_seconds: float, work: Callable[[], object]) -> Iterator[None]:
    """Calls `work` on a thread after each pause. If it fails, that is raised at the end."""
    done = Event()

    def repeat() -> None:
        while not done.wait(pause_seconds):
            work()

    with ThreadPoolExecutor() as pool:
        repeater = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        repeater.result()
