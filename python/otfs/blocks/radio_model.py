"""What two real radios do to a signal, for loopback flowgraphs."""

from typing import Any

import numpy as np
from gnuradio import blocks, filter, gr

from ..channels.radio_faults import Interferers, compress
from ..common.checks import random_generator, real_number
from ..link.settings import DEFAULT_AMPLITUDE
from .base import StreamBlock, ends_on_error

_CLOCK_LEAD = 3  # samples that the resampler skips


class radio_model(gr.hier_block2):
    """The faults of a pair of radios, and their neighbours in the band. The defaults add none.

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
        seed: for the phase noise and the interferers.
        full_scale: raise it for the bare modem, whose samples have a mean power of 1.
        backoff_db: by which the signal lies under the transmit amplifier's saturation.
        tone_db, tone_hz: an interfering tone.
        band_db, band_hz, band_width_hz, band_duty: noise in part of the band, and the share of the
            time that it is on. The width is a sixteenth of the sample rate unless given.
        pulse_db, pulse_duty: pulses of white noise.
        on_time_s: how long a pulse lasts, or a band that comes and goes; 64 samples unless given.
        signal_level: the root mean square to which those decibels refer. An interferer's power
            holds while it is on, and None turns it off. Lower the gain, or a strong one clips.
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
        *,
        backoff_db: float | None = None,
        tone_db: float | None = None,
        tone_hz: float = 0.0,
        band_db: float | None = None,
        band_hz: float = 0.0,
        band_width_hz: float | None = None,
        band_duty: float = 1.0,
        pulse_db: float | None = None,
        pulse_duty: float = 0.03,
        on_time_s: float | None = None,
        signal_level: float = DEFAULT_AMPLITUDE,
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
        self._signal_power = real_number("signal_level", signal_level, 1e-6, 1e6) ** 2
        self.set_backoff_db(backoff_db)
        self.set_tone_db(tone_db)
        self.set_tone_hz(tone_hz)
        self.set_band_db(band_db)
        self.set_band_hz(band_hz)
        self.set_band_width_hz(band_width_hz)
        self.set_band_duty(band_duty)
        self.set_pulse_db(pulse_db)
        self.set_pulse_duty(pulse_duty)
        self.set_on_time_s(on_time_s)
        lead = blocks.delay(gr.sizeof_gr_complex, _CLOCK_LEAD)
        self.connect(self, lead, self._clock, self._front, self)

    def set_frequency_offset_hz(self, value: float) -> None:
        self._front.cycles = self._cycles("frequency_offset_hz", value)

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

    def set_backoff_db(self, value: float | None) -> None:
        self._front.saturation = self._power("backoff_db", value)

    def set_tone_db(self, value: float | None) -> None:
        self._front.others.tone_power = self._power("tone_db", value)

    def set_tone_hz(self, value: float) -> None:
        self._front.others.tone_cycles = self._cycles("tone_hz", value)

    def set_band_db(self, value: float | None) -> None:
        self._front.others.band_power = self._power("band_db", value)

    def set_band_hz(self, value: float) -> None:
        self._front.others.band_cycles = self._cycles("band_hz", value)

    def set_band_width_hz(self, value: float | None) -> None:
        width = self._rate / 16 if value is None else value
        self._front.others.band_width = (
            real_number("band_width_hz", width, self._rate / 200, self._rate) / self._rate
        )

    def set_band_duty(self, value: float) -> None:
        self._front.others.band_duty = real_number("band_duty", value, 0, 1)

    def set_pulse_db(self, value: float | None) -> None:
        self._front.others.pulse_power = self._power("pulse_db", value)

    def set_pulse_duty(self, value: float) -> None:
        self._front.others.pulse_duty = real_number("pulse_duty", value, 0, 1)

    def set_on_time_s(self, value: float | None) -> None:
        seconds = 64 / self._rate if value is None else value
        self._front.others.on_samples = (
            real_number("on_time_s", seconds, 1 / self._rate) * self._rate
        )

    def _power(self, name: str, db: float | None) -> float:
        return (
            0.0
            if db is None
            else self._signal_power * 10 ** (real_number(name, db, -100, 100) / 10)
        )

    def _cycles(self, name: str, hz: float) -> float:
        return real_number(name, hz, -self._rate / 2, self._rate / 2) / self._rate


class _FrontEnd(StreamBlock, gr.sync_block):
    def __init__(self, seed: Any, full_scale: float) -> None:
        gr.sync_block.__init__(self, "otfs_front_end", [np.complex64], [np.complex64])
        self.enlarge_buffers()
        self.cycles = self.wander = self.dc = 0.0  # the first two in cycles a sample
        self.tilt = self.gain = 1.0
        self._full_scale = full_scale
        self._rng, self._phase = random_generator(seed), 0.0
        self.saturation, self.others = 0.0, Interferers(self._rng)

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
        saturation = self.saturation
        out *= compress(input_items[0], saturation) if saturation else input_items[0]
        self.others.add_to(out)
        out.real = (out.real * self.tilt + self.dc) * self.gain
        out.imag *= self.gain / self.tilt
        parts = out.view(np.float32)
        np.clip(parts, -self._full_scale, self._full_scale, out=parts)
        return len(out)
