"""What an experiment produces: a page of tables and plots, printed as it goes."""

import os
import platform
import re
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

Series = Mapping[str, tuple[Sequence[float], Sequence[float]]]
STARTED = time.monotonic()


def progress(message: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - STARTED), 60)
    print(f"[{minutes:3}:{seconds:02}] {message}", flush=True)


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", info)
    sets = [name for name in ("avx512_vnni", "avx2", "asimd") if f" {name} " in info]
    name = model[1] if model else platform.machine()
    return f"{name} ({', '.join(sets) or 'no SIMD'}), {os.cpu_count()} cores"


def commit() -> str:
    """With a + if the source has changed since. The manual's own changes do not count."""

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(Path(__file__).parents[1]), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()

    has_changes = git("status", "--porcelain", "--untracked-files=no", "--", ":!docs")
    return (git("rev-parse", "--short", "HEAD") or "unknown") + ("+" if has_changes else "")


def whole(value: float | None) -> str:
    return "not reached" if value is None else f"{value:,.0f}"


def ratio(value: float | None, other: float | None) -> str:
    if value is None or other is None:
        return ""
    return f"{value / other:,.{2 if value < 100 * other else 0}f}x"


class Page:
    """NAME.md in the output folder, rewritten after every addition."""

    def __init__(self, folder: Path, name: str, title: str, command: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{name}.md"
        self.blocks: list[str] = []
        self.text(f"# {title}")
        self.text(f"Written by `{command}` on {machine()}, at commit {commit()}.")

    def text(self, block: str) -> None:
        print(f"\n{block}\n", flush=True)
        self.blocks.append(block)
        self.path.write_text("\n\n".join(self.blocks) + "\n")

    def table(self, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        rule = ["---"] + ["---:"] * (len(header) - 1)
        self.text("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))

    def plot(self, title: str, labels: tuple[str, str], series: Series, log: bool = False) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        for name, (x, y) in series.items():
            axes.plot(x, y, marker=".", label=name, linewidth=3 if name == "Shelflife" else 1.2)
        axes.set(title=title, xlabel=labels[0], ylabel=labels[1], yscale="log" if log else "linear")
        axes.grid(alpha=0.3, which="both")
        axes.legend(fontsize="small")
        self.save(figure, title)

    def bars(
        self, title: str, label: str, cases: Sequence[str], series: Mapping[str, Sequence[float]]
    ) -> None:
        """Each series has a value for each case."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 3.6), layout="constrained")
        axes = figure.subplots()
        height = 0.8 / len(series)
        for number, (name, values) in enumerate(series.items()):
            places = [case + number * height for case in range(len(cases))]
            bars = axes.barh(places, values, height, align="edge", label=name)
            axes.bar_label(bars, fmt="%.1f", padding=2, fontsize="small")
        axes.set_yticks([case + 0.4 for case in range(len(cases))], cases)
        axes.invert_yaxis()
        axes.margins(x=0.08)
        axes.set(title=title, xlabel=label)
        axes.legend(fontsize="small")
        self.save(figure, title)

    def save(self, figure: Any, title: str) -> None:
        file = f"{self.path.stem}-{re.sub('[^a-z0-9]+', '-', title.lower()).strip('-')}.png"
        figure.savefig(self.path.with_name(file), dpi=90)
        self.text(f"![{title}]({file})")
