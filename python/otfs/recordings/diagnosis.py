"""Tells from the statistics of a recording's bytes whether it is read in the wrong format."""

import numpy as np

from .sample_formats import SampleFormat

MIN_VALUES = 128  # with fewer, no verdict is given

_CONTAINERS = {
    b"RIFF": "a WAV file; convert it to SigMF with sigmf_convert",
    b"\x93NUMPY": "a NumPy .npy file; save the array with tofile()",
    b"MATLAB ": "a MATLAB file; write I and Q in turn as float32 with fwrite",
    b"\x1f\x8b\x08\x00": "compressed with gzip; unpack it",
    b"\x1f\x8b\x08\x08": "compressed with gzip; unpack it",
    b"\xfd7zXZ\x00": "compressed with xz; unpack it",
    b"PK\x03\x04": "a zip archive; unpack it",
}
_FLOATS = {
    "cf32": ("<f4", "32-bit floats"),
    "cf64": ("<f8", "64-bit floats (complex128)"),
    "cf32_be": (">f4", "big-endian 32-bit floats"),
    "cf64_be": (">f8", "big-endian 64-bit floats"),
}


def container(start: bytes) -> str | None:
    """Say what a file that begins with `start` is, if it is not bare samples."""
    return next((what for magic, what in _CONTAINERS.items() if start.startswith(magic)), None)


def wrong_format(data: bytes, assumed: SampleFormat) -> str | None:
    """Say what `data` looks like, with the cure, if that is clearly not `assumed`."""
    octets = np.frombuffer(data, np.uint8, len(data) // 16 * 16)
    if np.count_nonzero(octets.view(np.uint32)) < MIN_VALUES:
        return None
    if np.all((octets < 127) & (octets >= 9)) and np.isin(octets, (10, 32, 44)).mean() > 0.02:
        return "text, not binary samples; write I and Q in turn as float32"
    floats = next((name for name, (code, _) in _FLOATS.items() if _are_floats(octets, code)), None)
    if floats == assumed.name:
        return None
    if assumed.component.kind == "f" and not _are_absurd(octets.view(assumed.component)):
        # Pairs of 32-bit floats can pass for 64-bit ones, but not the other way round.
        dense = np.count_nonzero(octets.view(np.uint32)[0::2]) >= MIN_VALUES // 2
        if not (assumed.name == "cf64" and floats == "cf32" and dense):
            return None
    if floats:
        return f"{_FLOATS[floats][1]}; name the sample format {floats}"
    narrow = _eight_bit_format(octets)
    if narrow and assumed.component.itemsize > 1:
        return f"8-bit integers; name the sample format {narrow}"
    if assumed.component.kind == "f":
        return "16-bit integers, if it is samples at all; name the sample format sc16"
    return None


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
    """In wider integers the low byte is spread more evenly than the high one."""
    for name, values in (("sc8", octets.view(np.int8)), ("cu8", octets)):
        low, high = values[0::2].std(), values[1::2].std()
        varied = len(np.unique(values)) > 8
        if varied and 1 < high < 50 and 0.8 < low / high < 1.25:
            return name
    return None
