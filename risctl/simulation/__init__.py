"""The simulated board and bench. They speak the real byte protocols.

Their hidden truth is read only to report how well something did, never to decide anything.
"""
