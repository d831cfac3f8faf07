# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver says of a packet."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Packet:
    """A packet that passed its CRC, and how its last frame arrived.

    Attributes:
        data: the bytes that were sent.
        mcs: the modulation and code rate, such as "qpsk-1/2".
        sequence: the frame's number, from 0 to 65535.
        snr_db: in the occupied band, during this frame. Distortion, and what interference leaves
            behind, count as noise.
        frequency_offset_hz: between the radios, plus the mean Doppler shift.
        delay_spread_s, doppler_spread_hz: root mean square. The pulse's own width is included.
        evm: root-mean-square error of the equalized symbols, as a share of their size. It is higher
            than it need be for a frame that passed on the first, coarse equalization.
        level_dbfs: power of the samples, in decibels over full scale.
        sample_offset: where in the stream the frame's burst began, by the strongest path.
        rx_time: that moment by the radio's clock, as whole and fractional seconds. Without an
            `rx_time` tag the stream starts at zero.
    """

    data: bytes
    mcs: str
    sequence: int
    snr_db: float
    frequency_offset_hz: float
    delay_spread_s: float
    doppler_spread_hz: float
    evm: float
    level_dbfs: float
    sample_offset: float
    rx_time: tuple[int, float]
