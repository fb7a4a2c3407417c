"""The reference FPGA design, in Amaranth, and its builds. See `docs/gateware.md`.

    rx -> uart -> receiver -> controller -> transmitter -> uart -> tx
                     |         |      |
                     +---> memories <-> dac_chain -> cs_n, sclk, sdi, ldac_n

Only `design` and `build` can be imported without the extra `fpga`.
"""
