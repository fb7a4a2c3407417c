"""Simulated instruments. Each takes its own dialect and rejects the others."""
