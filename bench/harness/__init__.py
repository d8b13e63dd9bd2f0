"""What the benchmarks share: servers, processes, CPU time and reports."""


class BenchError(Exception):
    """A benchmark cannot go on, or its figures could not be trusted."""
