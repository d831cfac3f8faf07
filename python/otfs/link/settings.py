# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that both ends of a link share."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

from ..coding.mcs import Mcs
from ..common.checks import one_of, real_number, whole_number
from ..common.errors import errors_in, setting
from ..common.parts import Part, inert
from ..common.units import SPACING, frequency
from ..dsp.grid import CELLS, Grid, check_grid
from ..dsp.pulse import ROLL_OFF, SAMPLES_PER_CHIP
from ..pilots import make_pilots, pilots_part
from ..pilots.base import NoPilots
from ..waveforms import waveform_part
from .framing import FORMAT_VERSION, payload_capacity
from .layout import LEAST_DATA_CELLS, FrameLayout, Layout, layout_of

DEFAULT_AMPLITUDE = 0.25
MAX_LINK_CELLS = 2**20
MAX_LINK_SYMBOLS = 256
MAX_LINK_PREFIX = 1024

PRESETS = {
    "b200": (Grid(64, 32, 8), 15_625.0),
    "default": (Grid(512, 16, 36), 15_000.0),
    "wide": (Grid(1024, 16, 72), 15_000.0),
}


@dataclass(frozen=True)
class Link:
    """Everything that a transmitter and a receiver must agree on.

    The modulation and code rate (MCS) are not among it, since each frame's header names them.

    Args:
        grid: an `otfs.Grid`. Frames of one's own may have any. Packets need guard "cp", at least 8
            delay bins, at most 256 Doppler bins, a prefix of at most 1024, and from about 200 to
            1,048,576 cells.
        spacing_hz: of the subcarriers, as a number or as text such as "15 kHz". The sample rate is
            2 * delay_bins * spacing_hz.
        waveform: "otfs", "ofdm", "afdm", "ocdm", "otsm", `"my.py:Name"`, or a subclass of
            `Waveform`.
        streams: 1, or 2 sent at once from two antennas, to a receiver with at least two.
        pilots: "periodic", "comb", "impulse", `"my.py:Name"`, or a subclass of `Pilots`. None gives
            the waveform's usual ones.
    """

    grid: Grid = PRESETS["default"][0]
    spacing_hz: float = PRESETS["default"][1]
    waveform: Any = "otfs"
    streams: int = 1
    pilots: Any = None

    def __post_init__(self) -> None:
        check_grid(self.grid)
        spacing = self.spacing_hz
        if isinstance(spacing, str):
            with errors_in(setting("spacing_hz")):
                spacing = frequency(spacing, SPACING)
        object.__setattr__(self, "spacing_hz", real_number("spacing_hz", spacing, 1e-3, 1e9))
        object.__setattr__(self, "streams", whole_number("streams", self.streams, 1, 2))
        waveform = waveform_part(self.waveform)
        pilots, usual = pilots_part(self.pilots, waveform), pilots_part(None, waveform)
        object.__setattr__(self, "_parts", (waveform, pilots))
        for name, chosen in (("waveform", waveform), ("pilots", pilots)):
            is_object = chosen.is_users and callable(getattr(self, name))
            object.__setattr__(self, name, chosen.code if is_object else chosen.name)
        if pilots == usual:
            object.__setattr__(self, "pilots", None)

    def __str__(self) -> str:
        """In brief, as GRC shows it on a block."""
        waveform, pilots = self.parts
        name = waveform.name.rpartition(".py:")[2] if waveform.is_users else waveform.name.upper()
        words = [f"{name} {self.grid}"]
        if self.streams > 1:
            words.append("2 streams")
        if self.pilots is not None:
            words.append(f"pilots {pilots.name}")
        return ", ".join(words)

    def __reduce__(self) -> tuple[Any, ...]:
        return Link, tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @property
    def parts(self) -> tuple[Part, Part]:
        """The waveform and the pilot scheme, as they were looked up."""
        return vars(self)["_parts"]

    @classmethod
    def preset(cls, name: str) -> "Link":
        """A link by name.

        Args:
            name: "b200" (2 Msamples/s, for a first test), "default" (15.36) or "wide" (30.72).

        Returns:
            A `Link` for OTFS with one stream.
        """
        return cls(*PRESETS[one_of("preset", name, PRESETS)])

    @functools.cached_property
    def layout(self) -> Layout:
        """Where pilots, header and data lie. Refuses a grid that cannot carry packets."""
        grid = self.grid
        if grid.guard != "cp":
            raise ValueError(f"a packet link needs guard 'cp', not {grid.guard!r}")
        for name, value, most in (
            (setting("doppler_bins"), grid.doppler_bins, MAX_LINK_SYMBOLS),
            (setting("guard_len"), grid.guard_len, MAX_LINK_PREFIX),
            (CELLS, grid.cells, MAX_LINK_CELLS),
        ):
            if value > most:
                raise ValueError(name + f" must be at most {most} in a packet link, not {value}")
        if grid.delay_bins >= 8:
            layout = layout_of(make_pilots(self.parts[1], self.parts[0], grid, self.streams))
            if layout.data_len >= LEAST_DATA_CELLS:
                return layout
        raise ValueError(
            f"a grid of {grid.delay_bins} x {grid.doppler_bins} has no room for data beside the "
            "pilot and the header; with the usual pilots, 32 x 8 and anything larger has"
        )

    @functools.cached_property
    def frame_layout(self) -> FrameLayout:
        """Where pilots and symbols lie in a frame: `layout`, but any grid goes without pilots."""
        waveform, pilots = self.parts
        if pilots.code is not NoPilots:
            return self.layout
        return FrameLayout(make_pilots(pilots, waveform, self.grid, self.streams), has_header=False)

    @property
    def data_cells(self) -> int:
        """The symbols of yours that the modulator puts in a frame, beside the pilots."""
        return self.frame_layout.cells.size

    @property
    def chip_rate(self) -> float:
        """Chips, or delay bins, a second: the nominal bandwidth in hertz."""
        return self.grid.delay_bins * self.spacing_hz

    @property
    def occupied_hz(self) -> float:
        """The width of the spectrum in hertz, skirts included: 1.25 times `chip_rate`."""
        return (1 + ROLL_OFF) * self.chip_rate

    @property
    def sample_rate(self) -> float:
        """The rate to give the radio, in samples a second: twice `chip_rate`."""
        return SAMPLES_PER_CHIP * self.chip_rate

    @property
    def burst_len(self) -> int:
        """Samples sent for one frame of a packet, with its preamble and closing silence."""
        return self.layout.burst_len

    def payload_bytes(self, mcs: str | Mcs) -> int:
        """The most that one frame carries. Longer packets are split.

        Args:
            mcs: modulation and code rate, such as "qpsk-1/2".

        Returns:
            A number of bytes.
        """
        return payload_capacity(self.layout, Mcs.parse(mcs))

    def bit_rate(self, mcs: str | Mcs) -> float:
        """The link's throughput, with full frames back to back and none lost.

        Args:
            mcs: modulation and code rate, such as "qpsk-1/2".

        Returns:
            Payload bits a second.
        """
        return 8 * self.payload_bytes(mcs) * self.sample_rate / self.burst_len

    def noise_var(self, snr_db: float, amplitude: float = DEFAULT_AMPLITUDE) -> float:
        """The white noise that gives an SNR, on a channel of mean power 1.

        Args:
            snr_db: a symbol's energy over the noise's variance after the matched filter.
            amplitude: the transmitter's.

        Returns:
            The variance to add to each sample, 2 amplitude^2 / 10^(snr_db / 10).
        """
        return (
            SAMPLES_PER_CHIP * amplitude**2 / 10 ** (real_number("snr_db", snr_db, -300, 300) / 10)
        )

    def to_dict(self) -> dict[str, Any]:
        """The settings as a recording stores them.

        Returns:
            A dictionary of numbers and names, which JSON can hold.
        """
        settings = {"air_format": 1, **dataclasses.asdict(self.grid), "spacing_hz": self.spacing_hz}
        if (self.waveform, self.streams, self.pilots) == ("otfs", 1, None):
            return settings
        waveform, pilots = (each.stored_name for each in self.parts)
        return settings | {
            "air_format": 2,
            "waveform": waveform,
            "streams": self.streams,
            "pilots": pilots,
        }

    @classmethod
    def from_dict(cls, settings: dict[str, Any], **parts: Any) -> "Link":
        """Undo `to_dict`.

        Args:
            settings: what it returned. Keys that it does not write are passed over.
            **parts: `waveform` or `pilots`, in place of the stored ones. A user's own must be given
                again, since no code is loaded for a stored name.

        Returns:
            A `Link`.
        """
        if missing := [key for key in cls().to_dict() if key not in settings]:
            raise ValueError(f"the link settings lack {', '.join(missing)}")
        if settings["air_format"] not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"air_format is {settings['air_format']!r}, and this gr-otfs reads up to version "
                f"{FORMAT_VERSION}: upgrade it"
            )
        later = ("waveform", "streams", "pilots") if settings["air_format"] > 1 else ()
        stored = {name: inert(settings[name]) for name in later if name in settings}
        try:
            grid = Grid(*(settings[field.name] for field in dataclasses.fields(Grid)))
            return cls(grid, settings["spacing_hz"], **stored | parts)
        except ValueError as error:
            raise ValueError(f"in the link settings, {error}") from None


def check_link(link: Any) -> Link:
    """Return `link` if it is one."""
    if not isinstance(link, Link):
        raise ValueError(f"link must be an otfs.Link, not {type(link).__name__}")
    return link


def grid_of(settings: Any) -> Grid:
    """A link's grid, or a grid itself."""
    if not isinstance(settings, Link | Grid):
        raise ValueError(
            f"grid must be an otfs.Grid or an otfs.Link, not {type(settings).__name__}"
        )
    return settings.grid if isinstance(settings, Link) else settings
