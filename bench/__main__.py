"""Measures Shelflife against other vector indexes, and writes the tables and plots."""

import argparse
import shlex
import sys
from pathlib import Path

from bench import (
    arrival,
    auction,
    baseline,
    batches,
    churn,
    costs,
    daemon,
    feed,
    filters,
    formats,
    joins,
    large,
    learning,
    models,
    paper,
    peers,
    prebuilt,
    precision,
    restart,
    runbook,
    scale,
    servers,
    shards,
    static,
    threads,
    tuning,
)
from bench.engine import BUILD
from bench.plan import PATTERNS, Plan
from bench.vectors import BadInputError

EXPERIMENTS = {
    "prebuild": prebuilt,
    "static": static,
    "auction": auction,
    "feed": feed,
    "joins": joins,
    "models": models,
    "restart": restart,
    "baseline": baseline,
    "learning": learning,
    "arrival": arrival,
    "churn": churn,
    "paper": paper,
    "runbook": runbook,
    "scale": scale,
    "filters": filters,
    "costs": costs,
    "tuning": tuning,
    "formats": formats,
    "daemon": daemon,
    "shards": shards,
    "threads": threads,
    "precision": precision,
    "batches": batches,
    "servers": servers,
    "large": large,
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    add = parser.add_argument
    add(
        "experiments",
        nargs="*",
        metavar="EXPERIMENT",
        help=f"{', '.join(EXPERIMENTS)}; all by default",
    )
    add("--quick", action="store_true", help="a few minutes: small, and against hnswlib only")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME:METRIC",
        help="sift, fashion, words, glosses, e5, users, mpnet, or a .fbin, .fvecs or .npy file",
    )
    add(
        "--peer",
        action="append",
        default=[],
        choices=[*sorted({p[0] for p in peers.STATIC}), "none"],
        help="all by default",
    )
    add("--items", type=positive, help="use at most this many vectors of each set")
    add("--no-sweep", action="store_true", help="only the default parameters and strategies")
    add("--sweep", action="append", default=[], metavar="PEER", help="sweep only this peer")
    add("--runbook", action="append", default=[], type=Path, metavar="FILE")
    add("--rebuild-every", type=positive, default=1, metavar="STEPS", help="in the paper's")
    add("--pattern", choices=PATTERNS, help="the order in which items come and go; both by default")
    add("--baseline", type=Path, metavar="LIBDRIVER.SO", help="race another build of Shelflife too")
    add("--tag", help="write PAGE-TAG.md, to keep several runs of an experiment")
    add("--data", type=Path, default=BUILD / "data", help="where prepared sets are kept")
    add("--out", type=Path, default=BUILD / "results", help="docs/results, to update the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {min(unknown)}; choose from {', '.join(EXPERIMENTS)}")
    if arguments.baseline and not arguments.baseline.is_file():
        parser.error(f"there is no file {arguments.baseline}")
    return arguments


def main() -> None:
    arguments = parse()
    plan = Plan(
        command=shlex.join(["bench/run", *sys.argv[1:]]),
        data=arguments.data,
        out=arguments.out,
        sets=arguments.set,
        peers=arguments.peer or (["hnswlib"] if arguments.quick else []),
        items=arguments.items or (10_000 if arguments.quick else None),
        queries=300 if arguments.quick else 2000,
        sweep=not (arguments.quick or arguments.no_sweep),
        swept=arguments.sweep,
        quick=arguments.quick,
        runbooks=arguments.runbook,
        rebuild_every=arguments.rebuild_every,
        suffix=f"-{arguments.tag}" if arguments.tag else "",
        baseline=arguments.baseline,
        patterns=(arguments.pattern,) if arguments.pattern else PATTERNS,
    )
    try:
        for name in arguments.experiments or EXPERIMENTS:
            EXPERIMENTS[name].run(plan)
    except BadInputError as error:
        print(f"bench/run: {error}", file=sys.stderr)
        sys.exit(2)
    print(f"The tables and plots are in {plan.out}")


if __name__ == "__main__":
    main()
