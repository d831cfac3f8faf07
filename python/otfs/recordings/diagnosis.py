# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells from the statistics of a recording's bytes whether it is read in the wrong format."""

import numpy as np

from .sample_formats import FORMATS, SampleFormat

MIN_VALUES = 128  # with fewer, no verdict is given
_MIN_PAIRS = 1024  # to tell loud 8-bit samples from wider ones

_FLOATS = {
    "cf32": ("<f4", "32-bit floats"),
    "cf64": ("<f8", "64-bit floats (complex128)"),
    "cf32_be": (">f4", "big-endian 32-bit floats"),
    "cf64_be": (">f8", "big-endian 64-bit floats"),
}


def wrong_format(data: bytes, assumed: SampleFormat) -> str | None:
    """Say what `data` looks like, with the cure, if that is clearly not `assumed`."""
    octets = np.frombuffer(data, np.uint8, len(data) // 16 * 16)
    if np.count_nonzero(octets.view(np.uint32)) < MIN_VALUES:
        return None
    if np.all((octets < 127) & (octets >= 9)) and np.isin(octets, (10, 32, 44)).mean() > 0.02:
        return "text, not binary samples; save them with numpy.save, or with save in MATLAB"
    floats = float_format(data)
    if floats == assumed.name:
        return None
    if assumed.component.kind == "f" and not _are_absurd(octets.view(assumed.component)):
        # Pairs of 32-bit floats can pass for 64-bit ones, but not the other way round.
        dense = np.count_nonzero(octets.view(np.uint32)[0::2]) >= MIN_VALUES // 2
        if not (assumed.name == "cf64" and floats == "cf32" and dense):
            return None
    if floats:
        return _cure(_FLOATS[floats][1], floats)
    if assumed.component.itemsize > 1 and (narrow := _eight_bit_format(octets)):
        return _cure("8-bit integers", narrow)
    if assumed.component.kind != "f":
        return None
    if wide := _wide_format(octets):
        return _cure(f"{4 * FORMATS[wide].sample_bytes}-bit integers", wide)
    return "neither floats nor integers: is it a recording at all?"


def float_format(data: bytes) -> str | None:
    """Name the format of `data` if it is clearly floats."""
    octets = np.frombuffer(data, np.uint8, len(data) // 16 * 16)
    return next((name for name, (code, _) in _FLOATS.items() if _are_floats(octets, code)), None)


def _cure(what: str, name: str) -> str:
    return f"{what}; with --format, name the sample format {name}"


def seems_real(samples: np.ndarray) -> bool:
    """Whether I and Q are far from the equal, uncorrelated pair that a radio delivers."""
    samples = samples[np.isfinite(samples) & (samples != 0)].astype(np.complex128)
    if len(samples) < 4 * MIN_VALUES:
        return False
    samples -= samples.mean()
    power = np.mean(abs(samples) ** 2)
    return bool(power > 0 and abs(np.mean(samples**2)) > 0.5 * power)


def _magnitudes(values: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return abs(values[values != 0].astype(np.float64))


def _tame_share(values: np.ndarray) -> float:
    sizes = _magnitudes(values)
    return np.count_nonzero((sizes > 1e-20) & (sizes < 1e10)) / max(len(sizes), 1)


def _are_floats(octets: np.ndarray, code: str) -> bool:
    """Floats have likely exponents, and only when aligned. Integers that do, do so anywhere."""
    aligned, shifted = octets.view(code), np.roll(octets, 2).view(code)
    return _tame_share(aligned) > 0.98 and _tame_share(shifted) < 0.9


def _are_absurd(values: np.ndarray) -> bool:
    sizes = _magnitudes(values)
    return bool(np.mean(~(sizes < 1e10)) > 0.05 or np.mean(sizes < 1e-30) > 0.9)


def _eight_bit_format(octets: np.ndarray) -> str | None:
    """I and Q are spread alike. The two bytes of a wider integer are not."""
    pairs = _without_repeats(octets, 2)
    name, zero = ("cu8", 0x80) if _are_unsigned(pairs) else ("sc8", 0)
    values = (pairs ^ zero).view(np.int8).astype(float)
    (low, high), sizes = values.std(axis=0), abs(values[:, 0])
    is_quiet = np.count_nonzero(sizes > 96) <= 0.05 * np.count_nonzero(sizes > 24)
    if is_quiet and high > 1 and 0.8 < low / high < 1.25 and len(np.unique(values)) > 8:
        return name
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]  # as in a wider integer at the end of its range
    even, odd = (np.bincount(column, minlength=256) for column in pairs.T)
    if len(pairs) < _MIN_PAIRS or min(map(np.count_nonzero, (even, odd))) <= 16:
        return None
    # By size alone and in wide bins, so that a DC offset or a preamble makes no difference.
    i, q = (np.add.reduceat(c[:128] + c[:127:-1], [0, *range(8, 128, 16)]) for c in (even, odd))
    if np.all(abs(i - q) <= 0.2 * (i + q) + 4 * np.sqrt(i + q)) and not _is_even_spread(even):
        return name
    return None


def _wide_format(octets: np.ndarray) -> str | None:
    """Name the format of 16 or 32 bits, unless the bytes are random."""
    words = _without_repeats(octets, 4)
    counts = [np.bincount(column, minlength=256) for column in words.T]
    if all(map(_is_even_spread, counts)):
        return None
    # A word's halves are I and Q if they are alike, or both small: their DC offsets may differ.
    are_alike = max(_unlikeness(counts[0], counts[2]), _unlikeness(counts[1], counts[3])) < 0.1
    first_half, second_half = words.view("<i2").std(axis=0)
    is_short = are_alike or first_half < min(2 * second_half, 10_000)
    values = words.reshape(-1, 2) if is_short else words
    # A low byte is spread evenly, but for clipping, unless the signal is faint or padded.
    first, last = (_is_even_spread(counts[index][2:-1]) for index in (0, 3))
    is_big_endian = last and not first
    top = values[:, 0 if is_big_endian else -1]
    bits = 8 * values.shape[1]
    return f"{'cu' if _are_unsigned(top) else 'sc'}{bits}{'_be' if is_big_endian else ''}"


def _without_repeats(octets: np.ndarray, width: int) -> np.ndarray:
    """Return rows of `width` bytes. Silence and preambles, which would skew counts, come once."""
    return np.unique(octets.view(np.uint64)).view(np.uint8).reshape(-1, width)


def _unlikeness(counts: np.ndarray, others: np.ndarray) -> float:
    """A chi-squared distance of two histograms: 0 if they differ by chance, 1 with no overlap."""
    both = counts + others
    return float(np.sum(((counts - others) ** 2.0 - both) / np.maximum(both, 1)) / both.sum())


def _is_even_spread(counts: np.ndarray) -> bool:
    """Chi-squared, which for an even spread is 255, give or take 23."""
    return bool(np.sum((counts - counts.mean()) ** 2) < 400 * counts.mean())


def _are_unsigned(top_bytes: np.ndarray) -> bool:
    """Values thin out from zero to full scale. Those at either are left out: clipping and silence
    pile them up, each where the other reading has the other."""
    sizes = abs(top_bytes.view(np.int8) + 0.5)
    near, far = (np.count_nonzero((sizes > low) & (sizes < low + 40)) for low in (2, 86))
    return bool(far > near if near + far > 32 else sizes.mean() > 64)
