"""What two real radios do to a signal, for loopback flowgraphs."""

from typing import Any

import numpy as np
from gnuradio import blocks, filter, gr

from ..common.checks import random_generator, real_number
from .base import StreamBlock, ends_on_error

_CLOCK_LEAD = 3  # samples that the resampler skips


class radio_model(gr.hier_block2):
    """The faults of a pair of radios, in the order in which they occur. Zero turns each off.

    In: samples. Out: samples, with I and Q limited to `full_scale`. Each fault has a setter, such
    as `set_gain_db`.

    Args:
        sample_rate: in samples a second.
        frequency_offset_hz: between the oscillators.
        clock_offset_ppm: by which the receiver's sample clock is fast.
        linewidth_hz: of the oscillators together; their phase is a random walk.
        iq_imbalance_db: the gain of I over that of Q.
        dc_offset: added before the gain. 0.08 is 10 dB under the transmitter's default level.
        gain_db: of the receiver.
        seed: for the phase noise.
        full_scale: raise it for the bare modem, whose samples have a mean power of 1.
    """

    def __init__(
        self,
        sample_rate: float,
        frequency_offset_hz: float = 0.0,
        clock_offset_ppm: float = 0.0,
        linewidth_hz: float = 0.0,
        iq_imbalance_db: float = 0.0,
        dc_offset: float = 0.0,
        gain_db: float = 0.0,
        seed: Any = 0,
        full_scale: float = 1.0,
    ) -> None:
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "otfs_radio_model", samples, samples)
        self._rate = real_number("sample_rate", sample_rate, 1e-3)
        self._clock = filter.mmse_resampler_cc(0.0, 1.0)
        self._front = _FrontEnd(seed, real_number("full_scale", full_scale, 1e-6))
        self.set_frequency_offset_hz(frequency_offset_hz)
        self.set_clock_offset_ppm(clock_offset_ppm)
        self.set_linewidth_hz(linewidth_hz)
        self.set_iq_imbalance_db(iq_imbalance_db)
        self.set_dc_offset(dc_offset)
        self.set_gain_db(gain_db)
        lead = blocks.delay(gr.sizeof_gr_complex, _CLOCK_LEAD)
        self.connect(self, lead, self._clock, self._front, self)

    def set_frequency_offset_hz(self, value: float) -> None:
        limit = self._rate / 2
        self._front.cycles = real_number("frequency_offset_hz", value, -limit, limit) / self._rate

    def set_clock_offset_ppm(self, value: float) -> None:
        ppm = real_number("clock_offset_ppm", value, -1e4, 1e4)
        self._clock.set_resamp_ratio(1 / (1 + 1e-6 * ppm))

    def set_linewidth_hz(self, value: float) -> None:
        width = real_number("linewidth_hz", value, 0, self._rate) / self._rate
        self._front.wander = (width / (2 * np.pi)) ** 0.5

    def set_iq_imbalance_db(self, value: float) -> None:
        self._front.tilt = 10 ** (real_number("iq_imbalance_db", value, -20, 20) / 40)

    def set_dc_offset(self, value: float) -> None:
        self._front.dc = real_number("dc_offset", value, -1, 1)

    def set_gain_db(self, value: float) -> None:
        self._front.gain = 10 ** (real_number("gain_db", value, -200, 200) / 20)


class _FrontEnd(StreamBlock, gr.sync_block):
    def __init__(self, seed: Any, full_scale: float) -> None:
        gr.sync_block.__init__(self, "otfs_front_end", [np.complex64], [np.complex64])
        self.enlarge_buffers()
        self.cycles = self.wander = self.dc = 0.0  # the first two in cycles a sample
        self.tilt = self.gain = 1.0
        self._full_scale = full_scale
        self._rng, self._phase = random_generator(seed), 0.0

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out = output_items[0]
        steps = np.full(len(out), self.cycles)
        if self.wander:
            steps += self.wander * self._rng.standard_normal(len(out))
        phase = self._phase + np.cumsum(steps)
        phase -= np.rint(phase)
        self._phase, angle = phase[-1], (2 * np.pi * phase).astype(np.float32)
        out.real, out.imag = np.cos(angle), np.sin(angle)
        out *= input_items[0]
        out.real = (out.real * self.tilt + self.dc) * self.gain
        out.imag *= self.gain / self.tilt
        parts = out.view(np.float32)
        np.clip(parts, -self._full_scale, self._full_scale, out=parts)
        return len(out)
