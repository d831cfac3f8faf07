# SPDX-License-Identifier: GPL-3.0-or-later
"""OTFS (orthogonal time frequency space) modulation for GNU Radio.

Blocks have lower-case names, as elsewhere in GNU Radio. `otfs.analysis` has the paper's maths.
"""

from typing import Any

from . import _kernels, _moved, analysis, detectors, estimators, pilots, waveforms  # noqa: F401 (_moved acts on import)
from .blocks.channel import channel_model
from .blocks.equalizer import equalizer
from .blocks.messages import channel_from_pmt, channel_to_pmt
from .blocks.modem import demodulator, modulator
from .blocks.own_frames import frame_receiver, frame_transmitter
from .blocks.pattern import error_counter, pattern_source
from .blocks.radio_model import radio_model
from .blocks.receive_stages import (
    channel_estimator,
    grid_demapper,
    packet_decoder,
    soft_demapper,
    synchronizer,
)
from .blocks.receiver import receiver
from .blocks.streams import packets_to_stream, stream_transmitter
from .blocks.transmit_stages import burst_shaper, grid_mapper, packet_encoder
from .blocks.transmitter import transmitter
from .channels.matrix import PathMatrix
from .channels.model import Channel, apply_channel
from .channels.path_files import save_paths
from .channels.paths import Paths
from .channels.profiles import fading_paths
from .csi.state import ChannelState
from .dsp.grid import Grid
from .dsp.windows import window_weights
from .estimators.known_frame import extract_paths
from .link.own_transmit import transmit_frames
from .link.packet_report import Packet
from .link.settings import Link
from .link.transmit import transmit
from .modem import demodulate, equalize, modulate
from .pilots.base import Pilots
from .receivers.own_frames import ReceivedFrame, receive_frames
from .receivers.packets import receive
from .receivers.sounding import sound_channel
from .reception.equalizer import SingularChannelWarning
from .waveforms.base import Waveform

__version__: str = _kernels.version

__all__ = [
    "Channel",
    "ChannelState",
    "Grid",
    "Link",
    "Packet",
    "PathMatrix",
    "Paths",
    "Pilots",
    "ReceivedFrame",
    "SingularChannelWarning",
    "Waveform",
    "analysis",
    "apply_channel",
    "burst_shaper",
    "channel_estimator",
    "channel_from_pmt",
    "channel_model",
    "channel_to_pmt",
    "demodulate",
    "demodulator",
    "detectors",
    "equalize",
    "equalizer",
    "error_counter",
    "estimators",
    "extract_paths",
    "fading_paths",
    "frame_receiver",
    "frame_transmitter",
    "grid_demapper",
    "grid_mapper",
    "modulate",
    "modulator",
    "packet_decoder",
    "packet_encoder",
    "packets_to_stream",
    "pattern_source",
    "pilots",
    "radio_model",
    "receive",
    "receive_frames",
    "receiver",
    "save_paths",
    "simulate",
    "soft_demapper",
    "sound_channel",
    "stream_transmitter",
    "synchronizer",
    "transmit",
    "transmit_frames",
    "transmitter",
    "waveforms",
    "window_weights",
]


def __getattr__(name: str) -> Any:
    """The simulator is imported on first use, since no flowgraph needs it."""
    if name == "simulate":
        from .experiment.sweep import simulate

        return simulate
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
