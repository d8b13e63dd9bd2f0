"""Records a profile of one process."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .process import background


@contextmanager
def record_profile(pid: int, output: Path, cpu: int, scratch: Path) -> Iterator[None]:
    """Samples `pid` with call stacks while the block lasts. perf runs on `cpu`."""
    command = ["perf", "record", "-g", "-F", "1999", "-p", str(pid), "-o", str(output)]
    with background(command, cpu, scratch / "perf.log") as perf:
        perf.wait_until_ready(output.exists)
        yield
        perf.check_alive()
        # Wait without a deadline: a profile cut short cannot be read.
        perf.process.send_signal(signal.SIGINT)
        perf.process.wait()
