"""What risctl raises and warns of. Each error carries its command-line exit status."""

import warnings


class RisctlError(Exception):
    """Base of every error that risctl raises on purpose."""

    exit_status = 1


class DeviceError(RisctlError):
    """A board or instrument failed, went silent or refused a request."""


class InputError(RisctlError, ValueError):
    """A file or argument is wrong. Nothing was sent."""

    exit_status = 2


class InfeasibleError(RisctlError):
    """A plan misses a minimum rate, so it is not pushed."""

    exit_status = 3


class RisctlWarning(UserWarning):
    """The work went on, but its result needs a second look."""


def warn(message: str) -> None:
    """Tell the user without printing: the command line shows these on standard error."""
    warnings.warn(message, RisctlWarning, stacklevel=3)


def require_type(
    name: str, value: object, kind: type, *, optional: bool = False, loader: str | None = None
) -> None:
    """The likeliest slip in a script is a path in place of what it holds."""
    if not (isinstance(value, kind) or (optional and value is None)):
        raise InputError(
            f"{name} must be a risctl.{kind.__name__}, not {type(value).__name__}. To read a "
            f"file, use risctl.{loader or f'load_{name}'}."
        )
