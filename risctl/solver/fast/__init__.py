"""The fast solver. `search` holds the strategy; `docs/solver.md` explains it."""
