"""How kernels are compiled: cached on disk, and free to vectorize."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

from risctl.errors import warn
from risctl.interrupts import deliver_held, uninterrupted

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered and fused. Infinities keep their meaning, which full fast-math denies.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# `_Cache` leans on Numba's internals, so a later Numba gets its own, slower cache.
_NEWEST_NUMBA_KNOWN = (0, 68)

_FOLDER = Path(__file__).parent
_SOURCES = sorted([*_FOLDER.glob("*.py"), *_FOLDER.glob("fast/*.py")])
_SOURCES_CRC = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba watches only a kernel's own file, though its code includes all that it calls."""
        return super()._index_key(sig, codegen), _SOURCES_CRC

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler, which is half of a command's time."""
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # A damaged cache is as good as none.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """A full disk costs only the cache."""
        with suppress(OSError):
            super().save_overload(sig, data)


@cache
def _warn_of_no_cache() -> None:
    warn("The solver has nowhere to be cached, so each run compiles it. Set NUMBA_CACHE_DIR.")


def kernel(function: _Function) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    compiled = numba.njit(fastmath=_FAST_MATH, error_model="numpy", nogil=True)(function)
    try:
        if numba.version_info.short <= _NEWEST_NUMBA_KNOWN:
            compiled._cache = _Cache(function)
        else:
            compiled.enable_caching()
    except RuntimeError:
        _warn_of_no_cache()
    # Numba runs Python code to load a kernel and to hand over its result, and does not check
    # whether that code raised. Ctrl-C there would crash the interpreter.
    guarded: Any = wraps(function)(uninterrupted(compiled))
    guarded._numba_type_ = numba.typeof(compiled)  # Other kernels call it directly.
    return cast(_Function, guarded)


class _OnStart(event.Listener):  # type: ignore[misc]
    def __init__(self, act: Callable[[], None]) -> None:
        self._act = act

    def on_start(self, started: object) -> None:
        self._act()

    def on_end(self, ended: object) -> None:
        """Numba requires both methods."""


# Compiling is slow, so Ctrl-C gets through between the compiler's passes.
event.register("numba:run_pass", _OnStart(deliver_held))


@contextmanager
def on_first_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled, and not if all come from the cache."""
    with event.install_listener("numba:compile", _OnStart(cache(announce))):
        yield
