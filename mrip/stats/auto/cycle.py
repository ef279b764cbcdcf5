"""Recognise a cycle in an output, so that the user can be told its length."""

import numpy as np

from mrip.stats.summaries.cells import Series

MIN_CELLS = 128
LEAST_CYCLES = 4
NEIGHBOURS = np.array([1.0] * 8 + [0.0] * 5 + [1.0] * 8)  # a window smears a peak over five lines
PEAK = 50  # times the power of its neighbours; noise reaches this in under one series in 10,000
PADDING = 32  # interpolates the spectrum, for a finer length


def cycle_length(series: Series) -> float:
    """The observations in one cycle; 0 if none shows."""
    cells = len(series)
    if cells < MIN_CELLS:
        return 0.0
    tapered = (series.means - series.means.mean()) * np.hanning(cells)
    power = np.abs(np.fft.rfft(tapered)) ** 2
    around = np.convolve(power, NEIGHBOURS, "same")
    around /= np.convolve(np.ones(len(power)), NEIGHBOURS, "same")
    peaks = np.flatnonzero((power > PEAK * around) & (power > 1e-6 * power.max()))
    peaks = peaks[peaks >= LEAST_CYCLES]
    if not len(peaks):
        return 0.0
    # The slowest is the cycle, and the others are its harmonics.
    first = PADDING * (int(peaks[0]) - 1)
    fine = np.abs(np.fft.rfft(tapered, PADDING * cells))[first : first + 3 * PADDING]
    return cells * series.size * PADDING / (first + int(fine.argmax()))
