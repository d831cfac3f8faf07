"""OTFS (orthogonal time frequency space) modulation for GNU Radio.

Blocks have lower-case names, as elsewhere in GNU Radio. `otfs.analysis` has the paper's maths.
"""

from . import _kernels, analysis
from .blocks.channel import channel_model
from .blocks.equalizer import equalizer
from .blocks.messages import channel_to_pmt
from .blocks.modem import demodulator, modulator
from .dsp.channel import Channel, apply_channel
from .dsp.equalizer import SingularChannelWarning, equalize
from .dsp.grid import Grid
from .dsp.modem import demodulate, modulate
from .dsp.paths import Paths
from .dsp.profiles import fading_paths
from .dsp.windows import window_weights
from .link.receiver import receive
from .link.reception import Packet
from .link.settings import Link
from .link.transmit import transmit

__version__: str = _kernels.version

__all__ = [
    "Channel",
    "Grid",
    "Link",
    "Packet",
    "Paths",
    "SingularChannelWarning",
    "analysis",
    "apply_channel",
    "channel_model",
    "channel_to_pmt",
    "demodulate",
    "demodulator",
    "equalize",
    "equalizer",
    "fading_paths",
    "modulate",
    "modulator",
    "receive",
    "transmit",
    "window_weights",
]
