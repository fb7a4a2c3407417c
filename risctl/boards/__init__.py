"""A connected board: plans, phases and volts on one side, a driver on the other."""
