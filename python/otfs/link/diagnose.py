"""Why a recording gave no frames, found by trying the likely mistakes."""

import numpy as np

from ..common.units import with_prefix
from ..dsp.resample import MAX_RATIO, resample_chunks
from .receiver import Receiver
from .settings import PRESETS, Link

_COMMON_RATES_M = (
    *(1, 1.92, 2, 2.048, 2.4, 2.5, 3.84, 4, 5, 6.25, 7.68, 8, 10, 12.5, 15.36, 16, 20, 23.04, 25),
    *(30.72, 32, 40, 46.08, 50, 56, 61.44, 100, 122.88),
)
_KEPT_CHUNKS = 4


class Excerpt:
    """Keeps the liveliest chunk of a stream, with the one before it and a few after."""

    def __init__(self) -> None:
        self._chunks: list[np.ndarray] = []
        self._previous: list[np.ndarray] = []
        self._power = -1.0

    def watch(self, chunk: np.ndarray) -> np.ndarray:
        """Take the next chunk, and return it."""
        with np.errstate(all="ignore"):
            power = float(chunk[::16].var())
        if power > 2 * self._power:
            self._power, self._chunks = power, self._previous
        if len(self._chunks) < _KEPT_CHUNKS:
            self._chunks.append(chunk)
        self._previous = [chunk]
        return chunk

    @property
    def samples(self) -> np.ndarray:
        """What was kept."""
        return np.concatenate([np.zeros(1, np.complex64), *self._chunks])


def likely_mistake(link: Link, samples: np.ndarray, sample_rate: float) -> str | None:
    """What would make frames come out of samples that were taken to be at `sample_rate`."""
    if _decodes(link, samples.conj(), sample_rate):
        return "I and Q are swapped, so the spectrum is mirrored: record them in the order I, Q"
    for name in PRESETS:
        other = Link.preset(name)
        if other != link and any(
            _decodes(other, samples, r) for r in {sample_rate, other.sample_rate}
        ):
            return f"the recording is of another link: use --preset {name}"
    for rate in sorted({link.sample_rate, *(1e6 * rate for rate in _COMMON_RATES_M)}):
        if rate != sample_rate and _decodes(link, samples, rate):
            taken, true = (with_prefix(each, "samples/s") for each in (sample_rate, rate))
            return (
                f"wrong sample rate: the recording was read at {taken}, but decodes at {true}: "
                f"use --rate {rate / 1e6:.6g}M"
            )
    return None


def _decodes(link: Link, samples: np.ndarray, rate: float) -> bool:
    if not link.chip_rate < rate < MAX_RATIO * link.sample_rate:
        return False
    receiver = Receiver(link, lambda _: None, "mmse", threads=1)
    try:
        for chunk in resample_chunks([samples], rate, link.sample_rate, link.occupied_hz):
            receiver.push(chunk)
    finally:
        receiver.close()
    # A header alone is not enough: it survives a rate that is slightly wrong.
    return receiver.counters["frames"] > 0
