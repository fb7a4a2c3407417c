"""How kernels are compiled: cached on disk, and free to vectorize."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered and fused. Infinities keep their meaning, which full fast-math denies.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "nogil": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Nowhere to cache: a read-only install and no home folder.
        return cast(_Function, numba.njit(**options)(function))


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, and not if all come from the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, started: object) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, ended: object) -> None:
            """Numba requires both methods."""

    with event.install_listener("numba:compile", Listener()):
        yield
