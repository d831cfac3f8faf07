# SPDX-License-Identifier: GPL-3.0-or-later
"""A USRP, through gr-uhd, as a `Device`."""

from typing import Any

from ..link.clock import Time
from . import usrp, virtual
from .device import Device
from .plan import RadioPlan
from .rates import same_rate


class UsrpDevice(Device):
    """Opens at the master clock and the rate that suit the link."""

    def _open(self, length_tag: str) -> None:
        tuning, port = self.tuning, self.port
        device = virtual.with_subdevs(tuning.device, tuning.tx.subdev, tuning.rx.subdev)
        plan = RadioPlan(device, self.link, tuning.lo_offset_hz, self.channels).fit()
        settings = usrp.RadioSettings(
            plan.device,
            tuning.frequency_hz,
            plan.sample_rate,
            port.gain_db,
            port.antenna,
            tuning.lo_offset_hz,
            tuning.clock_source,
            self.link.occupied_hz,
            self.channels,
            port.subdev,
        )
        sends = self.direction == "tx"
        self.block = usrp.open_sink(settings, length_tag) if sends else usrp.open_source(settings)
        state = usrp.read_back(self.block, settings)
        as_planned = same_rate(state.sample_rate, plan.sample_rate)
        self.sample_rate = plan.sample_rate if as_planned else state.sample_rate
        self.warnings += [*plan.notes, *state.mismatches]
        self.clock, self.queue_len = self._time_now, plan.queue_len

    def _time_now(self) -> Time:
        now = self.block.get_time_now()
        return now.get_full_secs(), now.get_frac_secs()

    def gain_range_db(self) -> tuple[float, float]:
        span = self.block.get_gain_range(0)
        return span.start(), span.stop()

    def set_gain_db(self, gain_db: float) -> None:
        for channel in range(self.channels):
            self.block.set_gain(gain_db, channel)

    def versions(self) -> dict[str, str]:
        return {"UHD": usrp.version()}

    def describe(self) -> dict[str, Any]:
        block = self.block
        return {
            "device": self.tuning.device,
            "channels": self.channels,
            "frequency_hz": block.get_center_freq(0),
            "sample_rate": self.sample_rate,
            "gain_db": self.gain_db(),
            "antenna": block.get_antenna(0),
            "clock_source": block.get_clock_source(0),
            "master_clock_hz": block.get_clock_rate(0),
        }
