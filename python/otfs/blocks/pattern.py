# SPDX-License-Identifier: GPL-3.0-or-later
"""A known pattern to send, and a counter of its errors."""

import functools
import math
import threading
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..coding.mcs import Mcs
from ..common.checks import real_number, whole_number
from ..link.framing import SEQUENCES
from ..link.settings import Link, check_link
from .base import Block
from .pdus import IN, OUT
from .requests import failed_its_crc, split_pdu
from .serial import make_pdu, plain_dict

STATUS, TEXT = pmt.intern("status"), pmt.intern("text")
_REPORT_S = 0.1
_SETTLE_S = 0.5  # in which frames sent with the old settings may still come


@functools.lru_cache(maxsize=16)
def pattern(seed: int, length: int) -> np.ndarray:
    """The bytes of every test packet. The link's scrambler makes each frame differ."""
    return np.frombuffer(np.random.default_rng(seed).bytes(length), np.uint8)


class pattern_source(Block, gr.basic_block):
    """Test packets for an OTFS Transmitter, whose errors an OTFS Error Counter can count.

    Out: PDUs on port `out` that each fill one frame, with `mcs` as metadata.

    Args:
        link: an `otfs.Link`, equal to the transmitter's.
        mcs: such as "qpsk-1/2" or "16qam-uncoded".
        frames_per_second: the pace.
        frames: after which it ends; 0 for never.
        seed: of the pattern, equal to the counter's.
    """

    def __init__(
        self,
        link: Link,
        mcs: str = "qpsk-1/2",
        frames_per_second: float = 50.0,
        frames: int = 0,
        seed: int = 0,
    ) -> None:
        gr.basic_block.__init__(self, "otfs_pattern_source", None, None)
        self.link, self._seed = check_link(link), whole_number("seed", seed, 0, 2**32 - 1)
        self._period_s = 1 / real_number("frames_per_second", frames_per_second, 1e-3, 1e5)
        self._frames = whole_number("frames", frames, 0, 10**12) or math.inf
        self.set_mcs(mcs)
        self._stopped = threading.Event()
        self._thread: threading.Thread | None = None
        self.message_port_register_out(OUT)

    def set_mcs(self, mcs: str) -> None:
        """Change the modulation and code rate to `mcs`, from the next packet on."""
        name = Mcs.parse(mcs).name
        data = pattern(self._seed, self.link.payload_bytes(name))
        self._pdu = make_pdu(data.tobytes(), {"mcs": name})

    def start(self) -> bool:
        """Called by the scheduler."""
        self._stopped.clear()
        self._thread = threading.Thread(target=self._send, daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        """Called by the scheduler."""
        self._stopped.set()
        if self._thread:
            self._thread.join()
        return True

    def _send(self) -> None:
        due = time.monotonic()
        while self.counters["packets"] < self._frames:
            if self._stopped.wait(due - time.monotonic()):
                return
            self.message_port_pub(OUT, self._pdu)
            self.counters["packets"] += 1
            due = max(due + self._period_s, time.monotonic() - _REPORT_S)
        self.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


class error_counter(Block, gr.basic_block):
    """Counts the bit and frame errors in the packets of an OTFS Pattern Source.

    In: the PDUs of an OTFS Receiver on port `in`. Without its `deliver_failed`, a frame with a
    wrong bit is only seen to be missing. Out: up to ten times a second, the counts on `status`,
    and their `summary` on `text`.

    Args:
        seed: of the pattern, equal to the source's.
        settings: anything under which the counts hold, such as [mcs, gain]; see `set_settings`.
    """

    def __init__(self, seed: int = 0, settings: Any = None) -> None:
        gr.basic_block.__init__(self, "otfs_error_counter", None, None)
        self._seed = whole_number("seed", seed, 0, 2**32 - 1)
        self._expected: int | None = None
        self._reported_at = self._count_from = 0.0
        self._settings = repr(settings)
        self.message_port_register_in(IN)
        self.set_msg_handler(IN, self._on_pdu)
        for port in (STATUS, TEXT):
            self.message_port_register_out(port)

    def status(self) -> dict[str, Any]:
        """Read the counts and rates.

        Returns:
            A dictionary of `frames`, `frame_errors`, `missing`, `bits`, `bit_errors`, `fer` and
            `ber`. `frame_errors` includes the `missing` frames, whose bits do not count.
        """
        names = ("frames", "frame_errors", "missing", "bits", "bit_errors")
        counts = {name: self.counters[name] for name in names}
        frames, bits = counts["frames"] or math.nan, counts["bits"] or math.nan
        return counts | {"fer": counts["frame_errors"] / frames, "ber": counts["bit_errors"] / bits}

    def summary(self) -> str:
        """Read the counts as text, as for a Function Probe.

        Returns:
            One line, with the bit and frame error rates.
        """
        line = "BER {ber:.2e}, FER {fer:.3g}, in {frames} frames ({missing} missing)"
        return line.format(**status) if (status := self.status())["frames"] else "No frames yet"

    def set_settings(self, settings: Any) -> None:
        """If `settings` have changed, drop the counts, and count anew from half a second later."""
        if repr(settings) != self._settings:
            self._settings, self._count_from = repr(settings), time.monotonic() + _SETTLE_S
            self.reset()

    def reset(self) -> None:
        """Begin to count anew."""
        self.counters.clear()
        self._expected = None

    def _on_pdu(self, message: Any) -> None:
        if time.monotonic() < self._count_from:
            self.reset()
            return
        try:
            fields, data = split_pdu(message)
        except ValueError as error:
            self.report("bad_messages", f"ignored a message: {error}")
            return
        wrong = int(
            np.unpackbits(np.frombuffer(data, np.uint8) ^ pattern(self._seed, len(data))).sum()
        )
        failed = failed_its_crc(fields)
        missing = self._missing_before(fields.get("sequence", pmt.PMT_NIL))
        if wrong and not failed and "evm" in fields:
            self.report("foreign", "a packet passed its CRC and is not the pattern: check the seed")
            return
        lost = missing + (failed or wrong > 0)
        self.counters.update(frames=missing + 1, frame_errors=lost, missing=missing)
        self.counters.update(bits=8 * len(data), bit_errors=wrong)
        if time.monotonic() > self._reported_at + _REPORT_S:
            self._publish()

    def _missing_before(self, sequence: Any) -> int:
        if not pmt.is_integer(sequence):
            return 0
        number = pmt.to_long(sequence)
        expected, self._expected = self._expected, number + 1
        gap = 0 if expected is None else (number - expected) % SEQUENCES
        return gap if gap < SEQUENCES // 2 else 0  # or the transmitter has begun again

    def _publish(self) -> None:
        self._reported_at = time.monotonic()
        self.message_port_pub(STATUS, plain_dict(self.status()))
        self.message_port_pub(TEXT, pmt.intern(self.summary()))
