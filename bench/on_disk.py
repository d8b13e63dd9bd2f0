"""Measures the disk tier, in turn with fio, foyer and RocksDB on the same file system."""

import argparse
import os
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.cpu import describe_machine
from harness.larder import REPOSITORY, build_release
from harness.main import executable, positive, progress, run_main
from harness.process import take_cpus
from harness.report import Spread, markdown
from tenancy.stage import Stage
from tier import peers, served

Subjects = dict[str, Callable[[Path], peers.Figures]]

SERVED = {"latency": served.latency, "start": served.start}
EMBEDDED = ("write", "mixed", "read-blobs", "read-small", "index")


def subjects_of(part: str) -> Subjects:
    engine = build_release("larder-engine-bench")
    subjects: Subjects = {"Larder": partial(peers.reported, [engine, "disk", part])}
    if part == "write":
        manifest, target = REPOSITORY / "bench/foyer/Cargo.toml", REPOSITORY / "target/foyer"
        build = ["cargo", "build", "--release", "--locked"]
        peers.output_of([*build, f"--manifest-path={manifest}", f"--target-dir={target}"])
        subjects["fio"] = peers.fio_write
        subjects["foyer"] = partial(peers.reported, [target / "release/larder-foyer-bench"])
    elif part == "mixed":
        subjects["RocksDB"] = peers.rocksdb_mixed
    elif part == "read-blobs":
        subjects["fio"] = partial(peers.fio_read, 245 * 4096, peers.THREADS)
    elif part == "read-small":
        subjects["fio"] = partial(peers.fio_read, 4096, 64)
    return subjects


def compare(subjects: Subjects, folder: Path | None, rounds: int) -> str:
    taken: dict[tuple[str, str], list[float]] = defaultdict(list)
    for number in range(rounds):
        for name, measure in subjects.items():
            progress(f"round {number + 1}: {name}")
            with TemporaryDirectory(prefix="larder-bench-", dir=folder) as scratch:
                for figure, value in measure(Path(scratch)).items():
                    taken[name, figure].append(value)
            os.sync()
    rows = [["", "figure", "median (range)", "Larder's, as a multiple"]]
    for (name, figure), values in taken.items():
        pairs = zip(taken.get(("Larder", figure), []), values, strict=False)
        ratios = [ours / theirs for ours, theirs in pairs if name != "Larder"]
        rows.append(
            [name, figure, str(Spread.of(values)), str(Spread.of(ratios)) if ratios else ""]
        )
    return markdown(rows)


def run(options: argparse.Namespace) -> None:
    print(describe_machine())
    if options.part in EMBEDDED:
        print(compare(subjects_of(options.part), options.folder, options.rounds))
        return
    binary = options.binary or build_release()
    probe = options.probe or build_release("larder-probe")
    cpus = take_cpus()
    with TemporaryDirectory(prefix="larder-bench-", dir=options.folder) as scratch:
        stage = Stage(binary, probe, Path(scratch), *cpus, "auto", 3, [])
        print(SERVED[options.part](stage, options.rounds))


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/disk", description=__doc__)
    add = parser.add_argument
    add("part", choices=[*EMBEDDED, *SERVED])
    add("--folder", type=Path, help="on the disk to measure, with 12 GiB free (default: TMPDIR)")
    add("--rounds", type=positive, default=3, help="default: 3")
    add("--binary", type=executable, metavar="PATH", help="skip the build of larder")
    add("--probe", type=executable, metavar="PATH", help="skip the build of larder-probe")
    run_main(parser, run)


if __name__ == "__main__":
    main()
