"""Boards and instruments: the only code that opens a port. It knows no mathematics."""
