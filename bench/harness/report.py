"""Takes rounds in turn, and turns them into figures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median

from .main import progress


@dataclass(frozen=True)
class Round:
    requests: int
    cpu_seconds: float
    wall_seconds: float
    # By percentile, where the client timed its requests.
    latency_micros: Mapping[str, float] = field(default_factory=dict)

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


# One case's rounds, by side. Those at the same index ran one after the other.
Rounds = Mapping[str, Sequence[Round]]


def in_turn(case: str, sides: Mapping[str, Callable[[], Round]], rounds: int) -> Rounds:
    """Gives each side a round, again and again. None always runs in the wake of the same other."""
    results: dict[str, list[Round]] = {name: [] for name in sides}
    for number in range(1, rounds + 1):
        for name in list(sides)[:: 1 if number % 2 else -1]:
            results[name].append(sides[name]())
        figures = (f"{name} {done[-1].cpu_micros:.2f} µs" for name, done in results.items())
        progress(f"{case}, round {number}: {', '.join(figures)}")
    return results


def micros(rounds: Sequence[Round]) -> Spread:
    return Spread.of(each.cpu_micros for each in rounds)


def ratio(rounds: Sequence[Round], base: Sequence[Round]) -> Spread:
    """CPU per request over that of `base`, by pairs, so that drift cancels."""
    pairs = zip(rounds, base, strict=True)
    return Spread.of(one.cpu_micros / other.cpu_micros for one, other in pairs)


def comparison(cases: Mapping[str, Rounds]) -> str:
    """Medians, with the range of the rounds in brackets. Larder is each case's first side."""
    ours, *peers = next(iter(cases.values()))
    rows = [["case", f"{ours}, µs", *(f"{peer}, µs" for peer in peers)]]
    rows[0] += [f"ratio to {peer}" for peer in peers]
    for case, sides in cases.items():
        ratios = (str(ratio(sides[peer], sides[ours])) for peer in peers)
        rows.append([case, *(str(micros(rounds)) for rounds in sides.values()), *ratios])
    return markdown(rows)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)
