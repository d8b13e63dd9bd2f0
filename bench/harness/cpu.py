"""Chooses CPUs, and measures the CPU time of a tree of processes."""

import os
import platform
import time
from pathlib import Path

from . import BenchError


def server_and_client_cpus() -> tuple[int, int]:
    """Two allowed CPUs, on different cores where there is a choice."""
    server, *others = sorted(os.sched_getaffinity(0))
    if not others:
        raise BenchError("two CPUs are needed: one for the server, one for the client")
    apart = [cpu for cpu in others if _core_of(cpu) != _core_of(server)]
    return server, (apart or others)[-1]


def _core_of(cpu: int) -> str:
    siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
    return siblings.read_text() if siblings.exists() else str(cpu)


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if "model name" in line)
    return f"{next(models, platform.machine())}, Linux {platform.release()}"


def process_tree(root: int) -> list[int]:
    """`root` and all its living descendants."""
    children: dict[int, list[int]] = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            # The name before the last bracket may hold anything.
            parent = int(stat.read_bytes().rpartition(b")")[2].split()[1])
        except OSError:
            continue
        children.setdefault(parent, []).append(int(stat.parent.name))
    tree = [root]
    for pid in tree:
        tree.extend(children.get(pid, []))
    return tree


def size_in(file: Path, field: str) -> int:
    """The bytes of a field in a file of /proc."""
    return int(file.read_text().partition(f"\n{field}:")[2].split()[0]) << 10


class CpuMeter:
    """User and system time of a process tree, since the meter was made."""

    def __init__(self, root: int) -> None:
        self._root = root
        self._start = {pid: _cpu_ns(pid) for pid in process_tree(root)}

    def restart(self) -> None:
        """Quicker than making another."""
        self._start = {pid: _cpu_ns(pid) for pid in self._start}

    def seconds(self) -> float:
        if set(process_tree(self._root)) != set(self._start):
            raise BenchError("a server process ended or started during a round")
        return sum(_cpu_ns(pid) - start for pid, start in self._start.items()) / 1e9


def _cpu_ns(pid: int) -> int:
    # The clock of clock_getcpuclockid(3), which Python does not wrap. It counts
    # nanoseconds, and unlike /proc/PID/task it keeps those of threads that ended.
    return time.clock_gettime_ns((~pid << 3) | 2)
