"""Monte Carlo sweeps, and the paper's figures as sweeps. Start at `sweep`."""
