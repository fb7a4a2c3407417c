"""The conformance suite: the rules of `docs/protocol.md`, tried on a board by the real driver."""
