# SPDX-License-Identifier: GPL-3.0-or-later
"""The channels of two streams, whose pilots differ by a sign that alternates from symbol to symbol.

That moves the second stream's Doppler spectrum by half the symbol rate, so a Wiener filter can
part them. Each then goes through the usual smoother.
"""

import functools
import itertools

import numpy as np

_WIDTHS = (0.002, 0.015, 0.035, 0.06, 0.085, 0.11, 0.135, 0.16, 0.2)  # cycles a symbol, each side
_NOISE_SHARES = (0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6)
_FIRST_WIDE = _WIDTHS.index(0.11) * len(_NOISE_SHARES)
_CENTRES = np.array([0, -0.015, 0.015, -0.03, 0.03])
_STRONG_TAP = 10  # over the mean: the filters must not blur the taps that matter


def separated(repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(F, R, P) repeats of both pilots -> each alone (F, 2, R, P), and its noise (2 F,)."""
    inverses, volumes, filters = _bank(repeats.shape[1])
    repeats = repeats if np.isfinite(repeats).all() else np.nan_to_num(repeats, posinf=0, neginf=0)
    precise, count = repeats.astype(complex), repeats.shape[1]
    upper, turnings = _upper_triangle(count)
    grams = np.take((precise @ precise.conj().swapaxes(1, 2)).reshape(len(repeats), -1), upper, 1)
    best = _costs(inverses, volumes, grams.real).argmin(axis=1)
    turns = np.ones((len(repeats), count, 1), np.complex64)
    for i in np.flatnonzero(best >= _FIRST_WIDE):  # the gap between the two is narrow: centre it
        near = slice(best[i] % len(_NOISE_SHARES) + _FIRST_WIDE, None, len(_NOISE_SHARES))
        costs = _costs(inverses[near], volumes[near], (grams[i] * turnings).real)
        centre, width = divmod(int(costs.argmin()), costs.shape[1])
        best[i], turns[i, :, 0] = near.start + width * near.step, _shifts(count)[centre]
    parts = filters[best] @ (repeats * turns.conj()).view(np.float32)[:, None]
    noise = np.einsum("fip,fip->f", parts[:, 2], parts[:, 2]) / repeats.shape[2]
    return parts[:, :2].view(np.complex64) * turns[:, None], noise.repeat(2) + 1e-20


def _costs(inverses: np.ndarray, volumes: np.ndarray, grams: np.ndarray) -> np.ndarray:
    return np.einsum("kn,fn->fk", inverses, np.ascontiguousarray(grams)) * volumes


@functools.lru_cache(maxsize=16)
def _upper_triangle(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Its places in a flat matrix, which is symmetric, and what each centre does to them."""
    rows, columns = np.triu_indices(count)
    return rows * count + columns, _shifts(count)[:, columns] * _shifts(count)[:, rows].conj()


@functools.lru_cache(maxsize=16)
def _shifts(count: int) -> np.ndarray:
    return np.exp(2j * np.pi * _CENTRES[:, None] * np.arange(count))


@functools.lru_cache(maxsize=16)
def _bank(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each Doppler width and noise: the inverse covariance of the repeats, its mean volume,
    which together give the likelihood, and the matrices that give each stream and the noise."""
    times, signs, identity = np.arange(count), (-1.0) ** np.arange(count)[:, None], np.eye(count)
    inverses, volumes, filters = [], [], []
    for width, noise in itertools.product(_WIDTHS, _NOISE_SHARES):
        first = np.sinc(2 * width * (times[:, None] - times))
        second = signs * first * signs.T
        inverses.append(np.linalg.inv(first + second + noise * identity))
        volumes.append(np.exp(-np.linalg.slogdet(inverses[-1])[1] / count))
        inverse = np.linalg.inv(first + second + noise / _STRONG_TAP * identity)
        fits, rest = (first @ inverse, second @ inverse), noise / _STRONG_TAP * inverse
        filters.append([fits[0] + rest, signs * (fits[1] + rest), rest / np.linalg.norm(rest)])
    return (
        np.take(
            np.reshape(inverses * (2 - identity), (len(volumes), -1)), _upper_triangle(count)[0], 1
        ),
        np.array(volumes),
        np.array(filters, np.float32),
    )
