"""The fast solver's energy efficiency against Algorithm 2's, case by case.

    python -m benchmarks.paper_efficiency [FOLDER] [--cases 20]

FOLDER holds channel files. With none, seeded channels of the paper's scenario are drawn.
Exits with status 1 if the fast solver loses a case.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import risctl
from benchmarks.channel_cases import named_cases
from risctl.solver.paper.algorithms import sharing_runs
from risctl.solver.problem import links_served

SURFACES = ("ideal", "continuous", "discrete", "cell")


def rank(plan):
    """A feasible plan beats any other, and then one that serves more links."""
    return plan.feasible, links_served(plan.pairing), plan.energy_efficiency


def solve(channels, solver):
    """A plan for each surface, and the CPU seconds of the first."""
    plans, seconds = [], []
    with sharing_runs():
        for surface in SURFACES:
            started = time.process_time()
            plans.append(risctl.optimize(channels, objective="ee", solver=solver, surface=surface))
            seconds.append(time.process_time() - started)
    return plans, seconds[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--cases", type=int, help="at most this many (default: all, or 20 drawn)")
    arguments = parser.parse_args()
    chosen = named_cases(arguments.folder, arguments.cases)
    if not chosen:
        parser.error(f"{arguments.folder} holds no .npz or .mat file")

    print("bps/Hz/W, fast / Algorithm 2. B = 2. A * marks a plan that breaks QoS.")
    print(" " * 12 + "".join(f"{surface:>18}" for surface in SURFACES))
    efficiencies, time_ratios, lost = [], [], []
    for name, channels in chosen:
        (fast, fast_s), (paper, paper_s) = solve(channels, "fast"), solve(channels, "paper")
        pairs = list(zip(fast, paper, strict=True))
        efficiencies.append([[plan.energy_efficiency for plan in pair] for pair in pairs])
        time_ratios.append(paper_s / fast_s)
        lost += [f"{name} ({a.options.surface})" for a, b in pairs if rank(a) < rank(b)]
        cells = (
            " /".join(f"{plan.energy_efficiency:6.2f}{' *'[not plan.feasible]}" for plan in pair)
            for pair in pairs
        )
        print(f"{name:12}" + "".join(f"{cell:>18}" for cell in cells), flush=True)

    ours, theirs = np.moveaxis(efficiencies, -1, 0)
    for label, row in (
        ("Fast", ours.mean(axis=0)),
        ("Algorithm 2", theirs.mean(axis=0)),
        ("Least ratio", (ours / theirs).min(axis=0)),
    ):
        print(f"{label:12}" + "".join(f"{value:18.2f}" for value in row))
    print(f"On F1, Algorithm 2 takes {np.median(time_ratios):.0f} times the CPU time (median).")
    print(f"The fast solver loses: {', '.join(lost) or 'no case'}.")
    sys.exit(bool(lost))


if __name__ == "__main__":
    main()
