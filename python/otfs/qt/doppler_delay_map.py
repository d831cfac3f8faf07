# SPDX-License-Identifier: GPL-3.0-or-later
"""The live Doppler-delay map: one block for the link, and one for the bare modem."""

from typing import Any

import numpy as np
from gnuradio import gr

from ..blocks.base import StreamBlock, ends_on_error
from ..blocks.frame_ports import frame_port
from ..blocks.receiver import SNAPSHOT_KEYS
from ..common.checks import real_number, whole_number
from ..common.units import with_prefix
from ..dsp.grid import Grid
from ..dsp.windows import Window, invertible_weights
from ..estimators.known_frame import RoughFrame, check_sounding_grid
from ..estimators.path_fit import ScaledObservation, SoundedPath, fit_paths, response_map
from ..link.settings import Link, check_link
from ..receivers.sounding import Snapshots, check_snapshots
from .antenna_maps import AntennaMaps
from .display import Display, silence_text
from .map_widget import RANGE_DB, Picture

TITLE = "Doppler-delay map"
MAX_PATHS = 10
_ROUNDS = 4  # of refinement: enough for the eye


class _Map(Display):
    """A map that fades when no frame with a path in it has come for a while."""

    _heard_at: float | None = None

    def show_picture(self, *pictures: Picture) -> None:
        self.widget.set_pictures(pictures)
        if any(picture.paths for picture in pictures) or self._heard_at is None:
            self._heard_at = self.newest_at

    def show_age(self) -> None:
        self.widget.set_silence(silence_text(self._heard_at))


class doppler_delay_map(_Map, gr.basic_block):
    """The channel that the receiver measures, with its paths circled. Lay out its `widget`.

    In: messages on port `sounding`. Delays count from the earliest path, and Doppler shifts from
    the frequency offset that the receiver removed. Each antenna has a map; with two streams, it is
    of the first.

    Args:
        link: the receiver's.
        title: shown above the map.
        max_paths: how many to circle at most, from 1 to 64.
    """

    def __init__(self, link: Link, title: str = TITLE, max_paths: int = MAX_PATHS) -> None:
        gr.basic_block.__init__(self, "otfs_doppler_delay_map", None, None)
        self.link, self._max_paths = check_link(link), whole_number("max_paths", max_paths, 1, 64)
        self.begin_drawing(lambda: AntennaMaps(str(title)))
        self.listen("sounding", self._read_sounding)

    def _read_sounding(self, fields: dict[str, Any]) -> tuple[list[np.ndarray], float]:
        if "snapshots" not in fields:
            raise ValueError("it has no snapshots; connect the receiver's sounding port")
        offset_hz = real_number("frequency_offset_hz", fields.get("frequency_offset_hz"))
        keys = filter(fields.__contains__, SNAPSHOT_KEYS)
        return [check_snapshots(self.link, fields[key]) for key in keys], offset_hz

    def draw(self, newest: tuple[list[np.ndarray], float]) -> None:
        antennas, offset_hz = newest
        found = [_visible_paths(Snapshots(self.link, each), self._max_paths) for each in antennas]
        first_s = min((path.delay_s for paths in found for path in paths), default=0.0)
        note = f"Offset removed: {with_prefix(round(offset_hz), 'Hz')}"
        pairs = zip(antennas, found, strict=True)
        self.show_picture(*(self._picture(each, paths, first_s, note) for each, paths in pairs))

    def _picture(
        self, snapshots: np.ndarray, paths: list[SoundedPath], first_s: float, note: str
    ) -> Picture:
        # The synchronizer moves the paths among the taps from frame to frame. The axis stays.
        observation = Snapshots(self.link, snapshots)
        first = first_s / observation.delay_bin_s
        observation = Snapshots(self.link, snapshots, first - max(observation.delays[-1] / 8, 2))
        power, dopplers = response_map(observation, observation.values)
        return Picture(
            power,
            dopplers * observation.doppler_bin_hz,
            (observation.delays - first) * observation.delay_bin_s,
            [path._replace(delay_s=path.delay_s - first_s) for path in paths],
            note,
        )


class frame_map(_Map, StreamBlock, gr.sync_block):
    """The channel between a modulator and a demodulator, with its paths circled.

    In: the frames sent, and the same frames received. Lay out its `widget`.

    Args:
        grid: the modulator's `otfs.Grid`.
        sample_rate: of the modulator's samples, in hertz.
        window: the demodulator's, as a name or N weights. The map shows its effect.
        title: shown above the map.
        max_paths: how many to circle at most, from 1 to 64.
        plain_streams: whether the cells come one by one, and not as a vector for each frame.
    """

    def __init__(
        self,
        grid: Grid,
        sample_rate: float,
        window: Window = "rect",
        title: str = TITLE,
        max_paths: int = MAX_PATHS,
        plain_streams: bool = False,
    ) -> None:
        self.grid = check_sounding_grid(grid)
        ports = [frame_port(grid.cells, plain_streams)] * 2
        gr.sync_block.__init__(self, "otfs_frame_map", ports, None)
        if plain_streams:  # buffers are sized in output multiples: this claims room for 8 frames
            self.set_output_multiple(grid.cells)
            self.enlarge_buffers(64)
        else:
            self.enlarge_buffers()
        self.set_sample_rate(sample_rate)
        self._max_paths = whole_number("max_paths", max_paths, 1, 64)
        self.set_window(window)
        self.begin_drawing(lambda: AntennaMaps(str(title)))

    def set_sample_rate(self, sample_rate: float) -> None:
        """Scale the axes for `sample_rate`, in hertz."""
        self._sample_rate = real_number("sample_rate", sample_rate, 1e-3)

    def set_window(self, window: Window) -> None:
        """Follow the demodulator's `window`, a name or N weights."""
        self._weights = invertible_weights(window, self.grid.doppler_bins)

    @ends_on_error
    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        sent, received = (each.reshape(-1, self.grid.cells) for each in input_items)
        self.take((sent[-1].copy(), received[-1].copy(), self._weights))
        return len(input_items[0])

    def draw(self, newest: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        sent, received, weights = newest
        observation = RoughFrame(self.grid, sent, received, self._sample_rate, weights)
        power, dopplers = response_map(observation, observation.values, weights[:, None])
        doppler_bin = with_prefix(observation.doppler_bin_hz, "Hz")
        bins = f"{observation.delay_bin_s * 1e6:.3g} µs by {doppler_bin}"
        self.show_picture(
            Picture(
                power,
                dopplers * observation.doppler_bin_hz,
                observation.delays * observation.delay_bin_s,
                _visible_paths(observation, self._max_paths),
                f"One bin is {bins}",
            )
        )


def _visible_paths(observation: ScaledObservation, max_paths: int) -> list[SoundedPath]:
    paths = fit_paths(observation, max_paths, _ROUNDS)
    least = sum(abs(path.gain) ** 2 for path in paths) / 10 ** (RANGE_DB / 10)
    return [path for path in paths if abs(path.gain) ** 2 > least]
