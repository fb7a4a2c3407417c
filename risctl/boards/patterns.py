"""Checks on a pattern of one value an element, and its way onto the board's channels."""

import numpy as np
from numpy.typing import ArrayLike

from risctl.arrays import Floats, Ints
from risctl.errors import InputError
from risctl.surface.bias import Place, require_whole
from risctl.surface.hardware import Hardware
from risctl.surface.states import StateTable, require_bits
from risctl.surface.switch import SWITCH_SOURCE


def numbers(values: ArrayLike, place: Place) -> Floats:
    """`values` as finite real numbers."""
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("A pattern holds one real number an element. Nothing was sent.") from None
    if (broken := np.flatnonzero(~np.isfinite(array))).size:
        raise InputError(f"{place(int(broken[0]))} is not a finite number. Nothing was sent.")
    return array


def in_reading_order(pattern: Floats, hardware: Hardware, name: str = "The pattern") -> Floats:
    """One row, one column, or rows by columns as seen from the front, as a flat array."""
    rows, columns = hardware.panel.rows, hardware.panel.columns
    if pattern.squeeze().shape not in ((hardware.elements,), (rows, columns), ()) or (
        pattern.size != hardware.elements
    ):
        raise InputError(
            f"{name} has {' by '.join(map(str, pattern.shape)) or 1} values, but the panel has "
            f"{rows} rows by {columns} columns. Give that shape or one column of "
            f"{hardware.elements}, or the hardware file of another panel. Nothing was sent."
        )
    return pattern.ravel()


def state_indices(pattern: Floats, bits: int, place: Place) -> Ints:
    if (outside := np.flatnonzero((pattern < 0) | (pattern >= 1 << bits))).size:
        raise InputError(
            f"{place(int(outside[0]))}: there is no state {pattern[outside[0]]:g}. The "
            f"{bits}-bit states are 0 to {(1 << bits) - 1}. Nothing was sent."
        )
    return require_whole(pattern, place)


def require_table_fits(table: StateTable, hardware: Hardware) -> None:
    # A one-bit panel's switch positions must never pass for volts, nor volts for them.
    if (table.source == SWITCH_SOURCE) != hardware.one_bit:
        raise InputError("The state table is of another kind of panel. Nothing was sent.")
    if table.volts.shape not in ((1, 1 << table.bits), (hardware.elements, 1 << table.bits)):
        raise InputError(
            f"The state table has shape {table.volts.shape}. Give 1 or {hardware.elements} rows "
            "of 2^bits states. Nothing was sent."
        )
    require_bits(table.bits)


def require_channels(hardware: Hardware, found: int, device: str) -> None:
    """Only a table of channels shows that the user knows of spare ones."""
    spare = found - hardware.channels
    if spare < 0 or (spare > 0 and not hardware.wiring.channels):
        raise InputError(
            f"The pattern needs {hardware.channels} channels, but the board on {device} has "
            f"{found}. Use this panel's hardware file and size. Nothing was sent."
        )


def onto_channels(values: Ints, hardware: Hardware, channels: int, idle: int, place: Place) -> Ints:
    """Rows by element (or one for all) to rows by channel. `idle` fills channels with no use."""
    channel, alive = hardware.channel_of_element, hardware.alive
    values = np.broadcast_to(values, (hardware.elements, *values.shape[1:]))
    result = np.full((channels, *values.shape[1:]), idle)
    result[channel[alive]] = values[alive]
    differs = (result[channel] != values).reshape(hardware.elements, -1).any(axis=1) & alive
    if differs.any():
        element = int(differs.argmax())
        other = np.flatnonzero((channel == channel[element]) & alive)[-1]
        raise InputError(
            f"{place(element)} shares a bias line with element {other}, but differs from it. Give "
            "a line's elements one value. Nothing was sent."
        )
    return result
