"""The transmitter block."""

import numpy as np
from gnuradio import gr

from ..link.settings import DEFAULT_AMPLITUDE, Link, check_link
from ..link.transmit import check_amplitude, make_bursts
from .base import ends_on_error
from .pdus import PacketSource


class transmitter(PacketSource, gr.sync_block):
    """OTFS transmitter: coding, pilots, the modulator, preamble and pulse shaping.

    In: PDUs of up to 1 MiB on port `in`, whose metadata may hold `mcs` and `tx_time`.
    Out: one tagged burst for each, at `link.sample_rate`, and nothing in between.

    Args:
        link: an `otfs.Link`, equal to the receiver's.
        mcs: such as "qpsk-1/2" or "64qam-uncoded".
        amplitude: root mean square of the samples, up to 0.35.
        length_tag: the tag that gives a burst's length to a USRP Sink. With "", bursts are
            marked by `tx_sob` and `tx_eob`, and metadata `more` joins a packet to the next.
    """

    def __init__(
        self,
        link: Link,
        mcs: str = "qpsk-1/2",
        amplitude: float = DEFAULT_AMPLITUDE,
        length_tag: str = "packet_len",
    ) -> None:
        gr.sync_block.__init__(self, "otfs_transmitter", None, [np.complex64])
        self.set_amplitude(amplitude)
        self._unsent: np.ndarray = np.zeros(0, np.complex64)  # the part of a burst that did not fit
        self.take_packets(link, mcs, length_tag, check_link(link).burst_len)

    def set_amplitude(self, amplitude: float) -> None:
        """Change the level, from the next frame on."""
        self._amplitude = check_amplitude(amplitude)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out, layout = output_items[0], self.link.layout
        if not self._unsent.size:
            room = min(len(out) // layout.burst_len, layout.batch)
            frames = self.next_frames(max(room, 1), self.nitems_written(0))
            if not frames:
                return 0
            if room:
                out = out[: len(frames) * layout.burst_len]
                return make_bursts(layout, frames, self._amplitude, out).size
            self._unsent = make_bursts(layout, frames, self._amplitude)
        count = min(len(out), self._unsent.size)
        out[:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count
