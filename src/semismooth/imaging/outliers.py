"""Hot and dead pixels: specks whose values lie far outside those of everything with an area."""

from __future__ import annotations

import itertools

import numpy as np

from ..result import Array

_BULK = 0.1, 0.9  # the quantiles that the range starts from: 1.3 deviations of noise either way
# Beyond the range, in lengths of it. Gaussian noise passes the first at one pixel in 200, too few
# to join up, and the second (6.4 deviations) never.
_APART, _FAR = 0.5, 2.0
_LEAST_SIDE = 3  # of a square that counts as an object; of a run, in a signal


def find_outliers(image: Array) -> Array:
    """Which pixels of ``(channels, *grid)`` are outliers in some channel. NaN is none."""
    return np.logical_or.reduce([_outliers(channel) for channel in image])


def _outliers(channel: Array) -> Array:
    """The range of the bulk grows until it takes in every object, however rare or thin."""
    low, high = np.nanquantile(channel, _BULK)
    while (far := _beyond(channel, low, high, _FAR)).any():
        objects = channel[_without_specks(_beyond(channel, low, high, _APART))]
        if not objects.size:
            break
        # An object may hold outliers too, so only its middle value counts.
        middle = np.quantile(objects, 0.5, method="nearest")
        low, high = min(low, middle), max(high, middle)
    return far & (high > low)  # beside a constant, specks are all that there is to see


def _beyond(channel: Array, low: float, high: float, lengths: float) -> Array:
    margin = lengths * (high - low)
    return (channel < low - margin) | (channel > high + margin)


def _without_specks(marks: Array) -> Array:
    from scipy import ndimage

    regions, _ = ndimage.label(marks, np.ones((3,) * marks.ndim))
    return marks & (np.bincount(regions.ravel()) >= _LEAST_SIDE ** min(marks.ndim, 2))[regions]


def filled_in(image: Array, outliers: Array) -> Array:
    """A copy with the median of its sound neighbours at each outlier; with none, of the image."""
    sound, places = np.where(outliers, np.nan, image), np.argwhere(outliers)
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=outliers.ndim)))
    around = np.clip(places[:, None] + steps, 0, np.array(outliers.shape) - 1)
    for channel in sound:
        neighbours = channel[*np.moveaxis(around, -1, 0)]
        if (alone := np.isnan(neighbours).all(axis=1)).any():
            neighbours[alone] = np.nanmedian(channel)
        channel[outliers] = np.nanmedian(neighbours, axis=1)
    return sound
