"""The wire protocol of `docs/protocol.md`, free of I/O, and the FPGA design that speaks it."""
