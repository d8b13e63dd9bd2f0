"""Turns rounds into figures, for people and for scripts."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from statistics import median


@dataclass(frozen=True)
class Round:
    requests: int
    cpu_seconds: float
    wall_seconds: float

    @property
    def cpu_micros(self) -> float:
        """CPU time for one request."""
        return self.cpu_seconds * 1e6 / self.requests


@dataclass(frozen=True)
class Spread:
    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Spread":
        ordered = sorted(values)
        return cls(median(ordered), ordered[0], ordered[-1])

    def __str__(self) -> str:
        return f"{self.median:.2f} ({self.low:.2f}-{self.high:.2f})"


@dataclass(frozen=True)
class Comparison:
    """One case's rounds. Those at the same index ran one after the other."""

    case: str
    ours: Sequence[Round]
    theirs: Sequence[Round]

    @property
    def ratio(self) -> Spread:
        """Our requests per CPU-second over theirs, by pairs, so that drift cancels."""
        pairs = zip(self.ours, self.theirs, strict=True)
        return Spread.of(theirs.cpu_micros / ours.cpu_micros for ours, theirs in pairs)

    def as_json(self, rival: str) -> dict[str, object]:
        return {
            "case": self.case,
            "ratio": asdict(self.ratio),
            "larder": _side_as_json(self.ours),
            rival.lower(): _side_as_json(self.theirs),
        }


def table(comparisons: Iterable[Comparison], rival: str) -> str:
    """A Markdown table of medians, with the range of the rounds in brackets."""
    header = ["case"]
    for name in ("Larder", rival):
        header += [f"{name} µs/request", f"{name} requests/CPU-s"]
    rows = [[*header, "ratio"]]
    for each in comparisons:
        cells = [each.case]
        for micros in (_micros(each.ours), _micros(each.theirs)):
            cells += [str(micros), f"{1e6 / micros.median:,.0f}"]
        rows.append([*cells, str(each.ratio)])
    return markdown(rows)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _micros(rounds: Sequence[Round]) -> Spread:
    return Spread.of(each.cpu_micros for each in rounds)


def _side_as_json(rounds: Sequence[Round]) -> dict[str, object]:
    micros = _micros(rounds)
    return {
        "cpu_micros_per_request": asdict(micros),
        "requests_per_cpu_second": 1e6 / micros.median,
        "rounds": [asdict(each) for each in rounds],
    }
