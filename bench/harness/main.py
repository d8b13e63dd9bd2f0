"""How a benchmark reads its options, starts, shows progress and ends."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Collection
from pathlib import Path

from . import BenchError


def run_main(parser: argparse.ArgumentParser, run: Callable[[argparse.Namespace], None]) -> None:
    # These then leave through the context managers, as Ctrl-C does, which stop the servers.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    try:
        run(parser.parse_args())
    except (BenchError, OSError, KeyboardInterrupt) as error:
        sys.exit(f"{parser.prog}: {str(error) or 'stopped'}")


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def executable(text: str) -> Path:
    path = Path(text).resolve()
    if not (path.is_file() and os.access(path, os.X_OK)):
        raise argparse.ArgumentTypeError(f"{text} is not an executable file")
    return path


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def some_of(known: Collection[str]) -> Callable[[str], list[str]]:
    """Reads names with commas between them."""

    def names(text: str) -> list[str]:
        chosen = [name.strip() for name in text.lower().split(",")]
        if unknown := [name for name in chosen if name not in known]:
            raise argparse.ArgumentTypeError(f"no {unknown[0]!r}; there are {', '.join(known)}")
        return chosen

    return names
