# SPDX-License-Identifier: GPL-3.0-or-later
"""What two real radios do to a signal, for loopback flowgraphs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, filter, gr

from ..channels.front_end import FrontEnd
from ..common.checks import real_number
from ..link.settings import DEFAULT_AMPLITUDE
from .base import StreamBlock, ends_on_error

_CLOCK_LEAD = 3  # samples that the resampler skips
_TOO_STRONG = 0.7  # of full scale, root mean square: 9 dB over a transmitter's default
_LEVEL_SAMPLES = 256


def _setter(fault: str) -> Callable[["radio_model", float | None], None]:
    def set_fault(self: "radio_model", value: float | None) -> None:
        self._faults.set(fault, value)

    set_fault.__name__ = f"set_{fault}"
    set_fault.__doc__ = f"Change the argument `{fault}` to `value`, from the next sample on."
    return set_fault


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
        full_scale: raise it for the bare modem, whose samples have a mean power of 1. An input
            so strong that it is clipped is logged, and counted as `clipping` in `counters`.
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
        self._faults = FrontEnd(sample_rate, signal_level, full_scale, seed)
        self._clock = filter.mmse_resampler_cc(0.0, 1.0)
        self._front = _FrontEndBlock(self._faults, full_scale)
        self.counters = self._front.counters
        self.set_frequency_offset_hz(frequency_offset_hz)
        self.set_clock_offset_ppm(clock_offset_ppm)
        self.set_linewidth_hz(linewidth_hz)
        self.set_iq_imbalance_db(iq_imbalance_db)
        self.set_dc_offset(dc_offset)
        self.set_gain_db(gain_db)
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

    def set_clock_offset_ppm(self, value: float) -> None:
        """Make the receiver's sample clock fast by `value` parts per million."""
        ppm = real_number("clock_offset_ppm", value, -1e4, 1e4)
        self._clock.set_resamp_ratio(1 / (1 + 1e-6 * ppm))

    set_frequency_offset_hz = _setter("frequency_offset_hz")
    set_linewidth_hz = _setter("linewidth_hz")
    set_iq_imbalance_db = _setter("iq_imbalance_db")
    set_dc_offset = _setter("dc_offset")
    set_gain_db = _setter("gain_db")
    set_backoff_db = _setter("backoff_db")
    set_tone_db = _setter("tone_db")
    set_tone_hz = _setter("tone_hz")
    set_band_db = _setter("band_db")
    set_band_hz = _setter("band_hz")
    set_band_width_hz = _setter("band_width_hz")
    set_band_duty = _setter("band_duty")
    set_pulse_db = _setter("pulse_db")
    set_pulse_duty = _setter("pulse_duty")
    set_on_time_s = _setter("on_time_s")


class _FrontEndBlock(StreamBlock, gr.sync_block):
    def __init__(self, faults: FrontEnd, full_scale: float) -> None:
        gr.sync_block.__init__(self, "otfs_front_end", [np.complex64], [np.complex64])
        self.enlarge_buffers()
        self._faults, self._full_scale = faults, np.float32(full_scale)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._faults.receive(self._faults.amplify(input_items[0]), output_items[0])
        self._check_level(input_items[0], output_items[0])
        return len(output_items[0])

    def _check_level(self, samples: np.ndarray, out: np.ndarray) -> None:
        """Clipping by a gain or an interferer was asked for. That of a strong input was not."""
        level = math.sqrt(np.mean(samples.real**2 + samples.imag**2))
        if samples.size < _LEVEL_SAMPLES or not level > _TOO_STRONG * self._full_scale:
            return
        if np.mean(abs(out.view(np.float32)) >= self._full_scale) > 0.01:
            self.report(
                "clipping",
                f"its input has a root mean square of {level:.2g}, and I and Q are clipped at "
                f"{self._full_scale:g}: raise Full scale (full_scale), or lower the gain",
            )
