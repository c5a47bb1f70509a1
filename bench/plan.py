"""What one run of the benchmark was asked to do."""

from dataclasses import dataclass, field
from pathlib import Path

from bench import datasets
from bench.datasets import Dataset
from bench.engine import Baseline, Engine
from bench.report import Page

PATTERNS = ("random", "clustered")


@dataclass(frozen=True)
class Plan:
    command: str
    data: Path
    out: Path
    sets: list[str]  # empty for each experiment's own
    peers: list[str]  # empty for all
    items: int | None
    queries: int
    sweep: bool  # try each peer's other parameters too
    quick: bool
    runbooks: list[Path]
    rebuild_every: int = 1  # steps, in the paper's experiment
    swept: list[str] = field(default_factory=list)  # the peers that `sweep` is for; empty for all
    suffix: str = ""  # of the pages' names
    baseline: Path | None = None  # the libdriver.so of another build
    patterns: tuple[str, ...] = PATTERNS  # of churn

    def load(self, *default: str) -> list[Dataset]:
        specs = self.sets or (["fashion:l2"] if self.quick else default)
        return [datasets.load(spec, self.data, self.queries, self.items) for spec in specs]

    def baselines(self, data: Dataset, capacity: int) -> list[Engine]:
        shape = data.dim, data.metric, capacity
        return [Baseline(*shape, library=self.baseline)] if self.baseline else []

    def wants(self, package: str) -> bool:
        return not self.peers or package in self.peers

    def sweeps(self, package: str) -> bool:
        return self.sweep and (not self.swept or package in self.swept)

    def page(self, name: str, title: str) -> Page:
        return Page(self.out, name + self.suffix, title, self.command)
