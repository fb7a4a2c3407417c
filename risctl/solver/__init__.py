"""Pairing, powers and phases. Mathematics only: no files, ports or printing."""
