"""The closed loop on simulated benches: `python -m benchmarks.control`.

Every pattern goes through the board's real driver, and every reading is the bench's, noise and
drift included. The hidden truth only scores the results. Exits 1 if a target is missed.
"""

import argparse
import sys

from benchmarks.control import sound, steer, track, tune

PARTS = {"steer": steer, "sound": sound, "tune": tune, "track": track}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--plots", metavar="DIR", help="draw tune.png and track.png there")
    arguments = parser.parse_args()
    missed = []
    for name in arguments.only:
        print(f"\n## {name}, over {arguments.seeds} seeds\n", flush=True)
        if not PARTS[name].run(range(arguments.seeds), arguments.plots):
            missed.append(name)
    print(f"\nMissed: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
