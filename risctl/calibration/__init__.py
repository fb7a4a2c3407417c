"""What each element really reflects: the runs, the fitting and the stored result."""
