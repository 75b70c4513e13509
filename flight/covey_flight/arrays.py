"""Array types and the small helpers that every package needs."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

_ones = functools.lru_cache(maxsize=16)(np.ones)


def norm(vectors: Array) -> Array:
    """Lengths along the last axis; several times quicker than numpy's on short vectors."""
    if vectors.ndim == 1:
        return np.float64(math.hypot(*vectors.tolist()))  # type: ignore[return-value]
    return np.sqrt(np.square(vectors) @ _ones(vectors.shape[-1]))


def unit(vectors: Array) -> Array:
    """Directions along the last axis. A zero vector stays zero."""
    if vectors.ndim == 1:
        return vectors / max(math.hypot(*vectors.tolist()), 1e-300)
    return vectors / np.maximum(norm(vectors), 1e-300)[..., None]


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each vector by its own matrix."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


def inverse(matrices: Array) -> Array:
    return np.asarray(np.linalg.inv(matrices), np.float64)


def nearest_points(offsets_m: Array) -> Array:
    """Where each chord between successive offsets comes nearest to the origin. Several paths may be stacked."""
    begin = offsets_m[..., :-1, :]
    return nearest_on_chords(begin, offsets_m[..., 1:, :] - begin)


def nearest_on_chords(begin: Array, chord: Array) -> Array:
    """The point between each `begin` and `begin + chord` that is nearest to the origin."""
    length_m2 = np.maximum(np.einsum("...i,...i->...", chord, chord), 1e-30)
    along = -np.einsum("...i,...i->...", begin, chord) / length_m2
    return begin + along.clip(0, 1)[..., None] * chord
