"""Runs the engine's cases and their peers, each once, in a folder of its own."""

import json
import re
import resource
import subprocess
from collections.abc import Sequence
from pathlib import Path

from harness import BenchError
from harness.process import require

Figures = dict[str, float]

BLOB = 1_000_000
THREADS = 4


def output_of(command: Sequence[str | Path]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise BenchError(f"{command[0]} failed: {done.stderr[-500:]}")
    return done.stdout


def reported(command: Sequence[str | Path], folder: Path) -> Figures:
    return dict(json.loads(output_of([*command, folder])))


def fio_write(folder: Path) -> Figures:
    """Into a new file, with a sync at the end, as the engine does it."""
    job = _fio(folder, "--rw=write", "--bs=1M", "--size=2560M", "--iodepth=4", "--end_fsync=1")
    return {"rate": job["write"]["bw_bytes"] / 1e6}


def fio_read(size: int, depth: int, folder: Path) -> Figures:
    fio_write(folder)
    options = ["--rw=randread", f"--bs={size}", f"--iodepth={depth}", "--size=2000M"]
    return {"rate": _fio(folder, *options, "--runtime=3", "--time_based")["read"]["iops"]}


def _fio(folder: Path, *options: str) -> dict[str, Figures]:
    require("fio", "fio")
    usual = ["--name=job", f"--filename={folder}/file", "--direct=1", "--ioengine=io_uring"]
    return dict(json.loads(output_of(["fio", *usual, "--output-format=json", *options]))["jobs"][0])


def rocksdb_mixed(folder: Path) -> Figures:
    """With direct I/O and the same memory, and no log, compression or compaction to pay for."""
    require("db_bench", "rocksdb-tools")
    usual = f"""db_bench --db={folder} --num=1500 --value_size={BLOB} --compression_type=none
        --compression_ratio=1 --compaction_style=2 --fifo_compaction_max_table_files_size_mb=1024
        --fifo_compaction_allow_compaction=false --disable_wal --bloom_bits=10 --open_files=-1
        --cache_size={128 << 20} --use_direct_reads --use_direct_io_for_flush_and_compaction"""
    output_of([*usual.split(), "--benchmarks=fillrandom"])
    mixed = (
        "--benchmarks=readrandomwriterandom --readwritepercent=90 --use_existing_db --duration=6"
    )
    before = _children_cpu()
    text = output_of([*usual.split(), *mixed.split(), f"--threads={THREADS}", "--seed=7"])
    found = re.search(r"(\d+) ops/sec.*?(\d+) operations.*reads:(\d+).*found:(\d+)", text)
    if not found:
        raise BenchError(f"db_bench printed no figures: {text[-500:]}")
    rate, operations, reads, hits = map(int, found.groups())
    cpu = (_children_cpu() - before) * 1e6 / operations
    return {"rate": rate, "cpu": cpu, "hits": hits / reads}


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
