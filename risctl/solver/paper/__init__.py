"""Algorithms 1 and 2 of Yang, Liao, Liang and Tirkkonen, on CVXPY. Start at `algorithms`."""
