"""How a benchmark starts and ends."""

import argparse
import signal
import sys
from collections.abc import Callable

from . import BenchError


def run_main(parser: argparse.ArgumentParser, run: Callable[[argparse.Namespace], None]) -> None:
    # These then leave through the context managers, as Ctrl-C does, which stop the servers.
    for stop in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    try:
        run(parser.parse_args())
    except (BenchError, OSError, KeyboardInterrupt) as error:
        sys.exit(f"{parser.prog}: {str(error) or 'stopped'}")
