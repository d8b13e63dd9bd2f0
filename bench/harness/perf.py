"""Records a profile of one process, and counts the system calls of several."""

import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from .cpu import process_tree
from .process import background

EVENT = "raw_syscalls:sys_enter"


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


class SystemCalls:
    """Counts those of a tree of processes, from `start` on. That slows each of them down."""

    def __init__(self, control: int) -> None:
        self._control = control
        # Known once the block of `counting` has ended.
        self.count = 0

    def start(self) -> None:
        os.write(self._control, b"enable\n")

    @classmethod
    @contextmanager
    def counting(cls, root: int, cpu: int) -> Iterator["SystemCalls"]:
        with TemporaryDirectory(prefix="larder-bench-") as folder:
            control, log = Path(folder, "control"), Path(folder, "log")
            os.mkfifo(control)
            command = ["perf", "stat", "-x,", "-e", EVENT, "--delay=-1"]
            command += [f"--control=fifo:{control}", "-p", ",".join(map(str, process_tree(root)))]
            with control.open("r+b", buffering=0) as fifo, background(command, cpu, log) as perf:
                perf.wait_until_ready(lambda: "Events disabled" in log.read_text())
                calls = cls(fifo.fileno())
                yield calls
                perf.process.send_signal(signal.SIGINT)
                perf.process.wait()
                if not (found := re.search(rf"^(\d+),,{EVENT}", log.read_text(), re.MULTILINE)):
                    raise perf.failure("has counted no system calls")
                calls.count = int(found[1])
