# SPDX-License-Identifier: GPL-3.0-or-later
"""From frames to the samples that a radio sends."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .. import _kernels
from ..coding.mcs import Mcs
from ..common.checks import real_number
from ..common.errors import bad_setting
from ..dsp.pulse import SAMPLES_PER_CHIP, pulse_taps
from ..dsp.resample import MAX_RATIO, Resampler
from ..pilots.headroom import warn_of_peaks
from .framing import Frame, encode_frames
from .layout import Layout
from .packets import Splitter
from .settings import DEFAULT_AMPLITUDE, Link, check_link

_PULSE = pulse_taps() * np.float32(np.sqrt(SAMPLES_PER_CHIP))
_MOST_LEAD_IN = 2**26  # samples


def check_amplitude(amplitude: float) -> float:
    """The root-mean-square level: above 0.35, peaks would often be limited."""
    return real_number("amplitude", amplitude, 1e-6, 0.35)


def check_radio_rate(link: Link, sample_rate: float | None) -> float:
    """The rate of a radio that can carry the link. None stands for the link's own."""
    if sample_rate is None:
        return link.sample_rate
    rate, most = real_number("sample_rate", sample_rate), MAX_RATIO * link.sample_rate
    if not link.occupied_hz <= rate <= most:
        raise bad_setting(
            "sample_rate",
            f"must be from {link.occupied_hz:.10g}, the signal's width, "
            f"to {most:.10g} samples/s; not {rate:.10g}",
        )
    return rate


class LeadIn:
    """The zeros that begin each burst of a radio, during which it starts to radiate.

    Attributes:
        samples: how many, the nearest to `lead_in_s` at `sample_rate`.
        seconds: exactly how long they take.
    """

    def __init__(self, lead_in_s: float, sample_rate: float) -> None:
        asked_s = real_number("lead_in_s", lead_in_s, 0, min(1, _MOST_LEAD_IN / sample_rate))
        self.samples = round(asked_s * sample_rate)
        self.seconds = self.samples / sample_rate

    def before(self, burst: np.ndarray) -> np.ndarray:
        """The zeros and then the burst, on every stream: (..., T) -> (..., samples + T)."""
        if not self.samples:
            return burst
        return np.pad(burst, [(0, 0)] * (burst.ndim - 1) + [(self.samples, 0)])


class BurstResampler:
    """Brings bursts to a radio's rate, each one whole and of a length that is known beforehand."""

    def __init__(self, link: Link, sample_rate: float) -> None:
        self._resampler = Resampler(link.sample_rate, sample_rate, link.occupied_hz)
        self._per_frame = link.burst_len / self._resampler.step

    def length(self, frames: int) -> int:
        """The samples in a burst of so many frames."""
        return math.ceil(frames * self._per_frame)

    def push(self, frame: np.ndarray, last: bool) -> np.ndarray:
        """Take one frame's samples. The `last` of a burst brings out all that the filter holds."""
        samples = self._resampler.push(frame)
        if last:
            samples = np.concatenate((samples, self._resampler.flush()))
        parts = samples.view(np.float32)  # a peak between two samples may pass full scale
        return np.clip(parts, -1, 1, out=parts).view(np.complex64)


def shape_bursts(
    layout: Layout, samples: np.ndarray, amplitude: float, out: np.ndarray | None = None
) -> np.ndarray:
    """Add the preamble and shape the pulses: (F, frame_len) -> (F * burst_len,).

    For two streams it is (F, 2, frame_len) -> (2, F * burst_len).
    """
    warn_of_peaks(layout.pilots, amplitude)
    if samples.ndim == 3:
        return _shape_streams(layout, samples, amplitude, out)
    chips = np.empty((len(samples), layout.burst_chips), np.complex64)
    start, end = layout.preamble.size, layout.preamble.size + layout.body_len
    chips[:, :start] = layout.preamble
    layout.pilots.fill_body(samples, chips[:, start:end])
    chips[:, end:] = 0
    if out is None:
        out = np.empty(len(samples) * layout.burst_len, np.complex64)
    _kernels.shape_pulses(chips, _PULSE * np.float32(amplitude), out)
    return out


def _shape_streams(layout: Layout, samples: np.ndarray, amplitude: float, out: Any) -> np.ndarray:
    """Each has half the power. The second preamble is a chip late, so the two cannot cancel."""
    chips = np.zeros((2, len(samples), layout.burst_chips), np.complex64)
    start, end = layout.preamble.size, layout.preamble.size + layout.body_len
    chips[0, :, :start], chips[1, :, 1:start] = layout.preamble, layout.preamble[:-1]
    layout.pilots.fill_body(samples, chips[..., start:end].swapaxes(0, 1))
    if out is None:
        out = np.empty((2, len(samples) * layout.burst_len), np.complex64)
    for stream, row in zip(chips, out, strict=True):
        _kernels.shape_pulses(stream, _PULSE * np.float32(amplitude / math.sqrt(2)), row)
    return out


def make_bursts(
    layout: Layout, frames: Sequence[Frame], amplitude: float, out: np.ndarray | None = None
) -> np.ndarray:
    """The whole transmitter for F frames: (F * burst_len,) samples, or a row for each stream."""
    cells = layout.to_grid(encode_frames(layout, frames))
    return shape_bursts(layout, layout.waveform.modulate(cells), amplitude, out)


def transmit(
    link: Link,
    packets: Iterable[bytes],
    mcs: str | Mcs = "qpsk-1/2",
    amplitude: float = DEFAULT_AMPLITUDE,
    *,
    lead_in_s: float = 0.0,
) -> np.ndarray:
    """Code and modulate packets, as the block `otfs.transmitter` does.

    Args:
        link: an `otfs.Link`.
        packets: a list of bytes objects, each of up to 1 MiB. Long ones take several frames.
        mcs: modulation and code rate, such as "qpsk-1/2" or "64qam-uncoded".
        amplitude: root mean square of the samples, up to 0.35 of full scale. Two streams share its
            power.
        lead_in_s: seconds of zeros, up to 1, for a radio that is slow to start. They come once,
            before the first frame: a radio sends the whole array as one burst.

    Returns:
        The bursts back to back at `link.sample_rate`, complex64 (T,), or (2, T) for two streams. T
        is `link.burst_len` times the number of frames, plus the lead-in.
    """
    layout, mcs, amplitude = check_link(link).layout, Mcs.parse(mcs), check_amplitude(amplitude)
    split, lead_in = Splitter(layout), LeadIn(lead_in_s, link.sample_rate)
    frames = []
    for packet in packets:
        if not isinstance(packet, bytes | bytearray | memoryview):
            raise ValueError(
                f"packets must be a list of bytes objects, not of {type(packet).__name__}"
            )
        frames += split(bytes(packet), mcs)
    out = np.empty((layout.streams, len(frames) * layout.burst_len), np.complex64).squeeze(
        () if layout.streams > 1 else 0
    )
    for start in range(0, len(frames), layout.batch):
        part = out[..., start * layout.burst_len : (start + layout.batch) * layout.burst_len]
        make_bursts(layout, frames[start : start + layout.batch], amplitude, part)
    return lead_in.before(out) if frames else out
