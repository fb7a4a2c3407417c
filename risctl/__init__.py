"""Optimize, calibrate and drive a reconfigurable intelligent surface.

The public API is the names in `__init__.pyi`. Each loads on first use, so importing is quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
