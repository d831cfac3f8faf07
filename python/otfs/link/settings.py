"""The settings that both ends of a link share."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from ..coding.mcs import Mcs
from ..common.checks import one_of, real_number
from ..common.text import StoredValueError
from ..common.units import SPACING, frequency
from ..dsp.grid import Grid, check_grid
from ..dsp.pulse import ROLL_OFF, SAMPLES_PER_CHIP
from .framing import FORMAT_VERSION, payload_capacity
from .layout import LEAST_DATA_CELLS, Layout, layout_of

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
    """Everything that a transmitter and a receiver must agree on. The MCS is in each header.

    Args:
        grid: with guard "cp", at least 8 delay bins, at most 256 Doppler bins, a prefix of at
            most 1024 and at most 1,048,576 cells. The smallest that hold a header have some 200.
        spacing_hz: of the subcarriers, as a number or as text such as "15 kHz". The sample rate
            is 2 * delay_bins * spacing_hz.
    """

    grid: Grid = PRESETS["default"][0]
    spacing_hz: float = PRESETS["default"][1]

    def __post_init__(self) -> None:
        grid = check_grid(self.grid)
        spacing = self.spacing_hz
        if isinstance(spacing, str):
            try:
                spacing = frequency(spacing, SPACING)
            except ValueError as error:
                raise ValueError(f"spacing_hz: {error}") from None
        object.__setattr__(self, "spacing_hz", real_number("spacing_hz", spacing, 1e-3, 1e9))
        if grid.guard != "cp":
            raise ValueError(f"a link needs guard 'cp', not {grid.guard!r}")
        for name, value, most in (
            ("doppler_bins", grid.doppler_bins, MAX_LINK_SYMBOLS),
            ("guard_len", grid.guard_len, MAX_LINK_PREFIX),
            ("delay_bins * doppler_bins", grid.cells, MAX_LINK_CELLS),
        ):
            if value > most:
                raise ValueError(f"{name} must be at most {most} in a link, not {value}")
        if grid.delay_bins < 8 or self.layout.data_len < LEAST_DATA_CELLS:
            raise ValueError(
                f"a grid of {grid.delay_bins} x {grid.doppler_bins} has no room for data beside "
                "the pilot and the header; 32 x 8 and anything larger has"
            )

    @classmethod
    def preset(cls, name: str) -> "Link":
        """One of "b200" (2 Msamples/s, for a first test), "default" (15.36) or "wide" (30.72)."""
        return cls(*PRESETS[one_of("preset", name, PRESETS)])

    @property
    def layout(self) -> Layout:
        """Where pilots, header and data lie."""
        return layout_of(self.grid)

    @property
    def chip_rate(self) -> float:
        """Delay bins a second: the nominal bandwidth in hertz."""
        return self.grid.delay_bins * self.spacing_hz

    @property
    def occupied_hz(self) -> float:
        """The width of the spectrum, skirts included."""
        return (1 + ROLL_OFF) * self.chip_rate

    @property
    def sample_rate(self) -> float:
        """The rate to give the radio."""
        return SAMPLES_PER_CHIP * self.chip_rate

    @property
    def burst_len(self) -> int:
        """Samples sent for one frame."""
        return self.layout.burst_len

    def payload_bytes(self, mcs: str | Mcs) -> int:
        """The most that one frame carries. Longer packets are split."""
        return payload_capacity(self.layout, Mcs.parse(mcs))

    def bit_rate(self, mcs: str | Mcs) -> float:
        """Payload bits a second, with full frames back to back."""
        return 8 * self.payload_bytes(mcs) * self.sample_rate / self.burst_len

    def noise_var(self, snr_db: float, amplitude: float = DEFAULT_AMPLITUDE) -> float:
        """The variance of white noise, added to each sample, that gives this SNR in the band."""
        return (
            SAMPLES_PER_CHIP * amplitude**2 / 10 ** (real_number("snr_db", snr_db, -300, 300) / 10)
        )

    def to_dict(self) -> dict[str, Any]:
        """The settings as a recording stores them."""
        grid = dataclasses.asdict(self.grid)
        return {"air_format": FORMAT_VERSION, **grid, "spacing_hz": self.spacing_hz}

    @classmethod
    def from_dict(cls, settings: dict[str, Any]) -> "Link":
        """Undo `to_dict`. Keys that it does not write are passed over."""
        if missing := [key for key in cls().to_dict() if key not in settings]:
            raise StoredValueError(f"the link settings lack {', '.join(missing)}")
        if settings["air_format"] != FORMAT_VERSION:
            raise ValueError(
                f"air_format is {settings['air_format']!r}, and this gr-otfs reads version "
                f"{FORMAT_VERSION}: upgrade it"
            )
        try:
            grid = Grid(*(settings[field.name] for field in dataclasses.fields(Grid)))
            return cls(grid, settings["spacing_hz"])
        except ValueError as error:
            raise StoredValueError(f"in the link settings, {error}") from None


def check_link(link: Any) -> Link:
    """Return `link` if it is one."""
    if not isinstance(link, Link):
        raise ValueError(f"link must be an otfs.Link, not {type(link).__name__}")
    return link
