"""A textbook array factor, in angles and by brute force. It uses nothing of risctl."""

import numpy as np


def size_at(reflection, incoming_deg, azimuths_deg, elevations_deg, pitches=(0.5, 0.5)):
    """|AF| on a grid (elevations, azimuths). `reflection` is rows by columns, from the front.

    `pitches` are those of the columns and of the rows, in wavelengths.
    """
    rows, columns = reflection.shape
    azimuth_in, elevation_in = np.radians(incoming_deg)
    sizes = []
    for elevation in np.radians(elevations_deg):
        right = np.sin(np.radians(azimuths_deg)) * np.cos(elevation)
        right += np.sin(azimuth_in) * np.cos(elevation_in)
        down = -np.sin(elevation) - np.sin(elevation_in)
        by_column = np.exp(2j * np.pi * pitches[1] * down * np.arange(rows)) @ reflection
        turns = pitches[0] * np.outer(right, np.arange(columns))
        sizes.append(np.abs(np.exp(2j * np.pi * turns) @ by_column))
    return np.array(sizes)


def pointing(reflection, incoming_deg, target_deg, pitches=(0.5, 0.5)):
    """The miss of the lobe at the target, and whether it is the highest of all, to 0.1 dB.

    The miss is in half-power beamwidths of a uniform aperture: the root of the summed squares of
    the misses in azimuth and in elevation.
    """
    rows, columns = reflection.shape
    azimuth, elevation = np.radians(target_deg)
    widths = np.degrees(0.886 / np.cos(elevation) / np.multiply(pitches, (columns, rows)))
    widths[0] /= np.cos(azimuth)
    offsets = np.linspace(-1, 1, 101)
    around = [centre + width * offsets for centre, width in zip(target_deg, widths, strict=True)]
    near = size_at(reflection, incoming_deg, *around, pitches)
    row, column = np.unravel_index(near.argmax(), near.shape)
    sky = size_at(reflection, incoming_deg, np.arange(-90, 90, 0.5), np.arange(-90, 90), pitches)
    return np.hypot(offsets[row], offsets[column]), bool(near.max() > 0.989 * sky.max())
