"""Ctrl-C that neither crashes a library nor gets lost in one."""

# `signal` wraps this module in enumerations that cost more time than most of the solver's kernels.
import _signal  # type: ignore[import-not-found]
import _thread
import signal
import sys
from collections.abc import Callable, Mapping
from functools import partial
from threading import current_thread, main_thread
from types import FrameType
from typing import Any

# Those whose handlers commonly raise: Ctrl-C, a polite kill and a time-out.
_SIGNALS = [int(each) for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGALRM")]

_held: list[Callable[[], object]] = []


def uninterrupted(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, with signal handlers put off until it has returned."""

    def call(*args: Any, **kwargs: Any) -> Any:
        if current_thread() is not main_thread():  # Handlers run in no other.
            return function(*args, **kwargs)
        handlers = {n: handler for n in _SIGNALS if callable(handler := _signal.getsignal(n))}

        def hold(number: int, frame: FrameType | None) -> None:
            _held.append(partial(handlers[number], number, frame))

        try:
            _install(dict.fromkeys(handlers, hold))
            return function(*args, **kwargs)
        finally:
            try:
                _install(handlers)
            except BaseException:  # One handler ran and raised before the others were back.
                _install(handlers)
                raise
            finally:
                deliver_held()

    return call


def _install(handlers: Mapping[int, object]) -> None:
    for number, handler in handlers.items():
        _signal.signal(number, handler)


def deliver_held() -> None:
    """Run the handlers of the signals held so far. Call this only where it is safe to raise."""
    if _held and current_thread() is main_thread():
        waiting, _held[:] = _held[:], []
        for handler in waiting:
            handler()


def run_interruptibly(program: Callable[[], object]) -> None:
    """Run a process's whole work. Ctrl-C and a polite kill both raise `KeyboardInterrupt`.

    Unwinding is what restores boards and instruments. The program cannot catch an interrupt and
    carry on. Once it is over, either signal ends the process.
    """
    running, interrupted = True, False

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        if running:
            raise KeyboardInterrupt(_InterruptsIfDropped())

    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # As it is in a background job.
        numbers.append(signal.SIGINT)
    sys.unraisablehook = _report_unraisable
    try:
        _install(dict.fromkeys(numbers, interrupt))
        program()
    except Exception:
        if interrupted:  # A library that is loading turns it into an error of its own.
            raise KeyboardInterrupt from None
        raise
    finally:
        running = False
        _install(dict.fromkeys(numbers, _signal.SIG_DFL))


class _InterruptsIfDropped:
    """Python drops what a finalizer raises, and some libraries drop anything as they load."""

    # Not a Python function, or the new interrupt would be raised and dropped inside it.
    __del__ = staticmethod(partial(_thread.interrupt_main, signal.SIGTERM))


def _report_unraisable(unraisable: Any) -> None:
    if unraisable.exc_type is KeyboardInterrupt:  # It may come from a library's own handler.
        unraisable.exc_value.args += (_InterruptsIfDropped(),)
    else:
        sys.__unraisablehook__(unraisable)
