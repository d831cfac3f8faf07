# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel block in running flowgraphs, and its two descriptors in GRC."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from support import oracle
from support.companion import draw, generate, load_platform
from support.flowgraph import run, tag

RATE = 1e6


def through(block, streams, antennas, most=None):
    top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(antennas)]
    for port, stream in enumerate(streams):
        top.connect(blocks.vector_source_c(stream), (block, port))
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    top.run(*([most] if most else []))
    return np.array([sink.data() for sink in sinks], np.complex64), sinks


@pytest.mark.parametrize("profile", ["eva", "hst-sfn", "ntn-tdl-c"])
@pytest.mark.parametrize(("antennas", "streams"), [(1, 1), (4, 1), (2, 2)])
def test_the_block_gives_what_the_function_does(profile, antennas, streams):
    paths = otfs.fading_paths(profile, RATE, 300, 2e9, 1, antennas=antennas, streams=streams)
    sent = oracle.gaussian(np.random.default_rng(0), streams, 30_000)
    out, _ = through(otfs.channel_model(paths, 0.1, 5), sent, antennas, 7001)
    expected = otfs.apply_channel(sent, paths, 0.1, 5).reshape(antennas, -1)
    assert out.shape[1] >= 30_000 - (25 if "ntn" in profile else 0)
    assert np.array_equal(out, expected[:, : out.shape[1]])


@pytest.mark.parametrize("ppm", [-200, 200])
def test_a_scaled_clock_changes_the_count_and_tags_stay_on_their_samples(ppm):
    paths = otfs.fading_paths("awgn", RATE, 0, 2e9, doppler_hz=0, clock_ppm=ppm)
    sent, places = np.zeros(400_000), np.arange(100, 400_000, 39_000)
    sent[places] = 1
    tags = [tag(int(place), "mark", pmt.PMT_T) for place in places]
    out, seen = run(sent, otfs.channel_model(paths), tags=tags)
    assert out.size == pytest.approx((sent.size - 24) / (1 + ppm * 1e-6), abs=2)
    assert len(seen) == places.size
    for (offset, _, _), place in zip(seen, places, strict=True):
        assert offset == pytest.approx(place / (1 + ppm * 1e-6), abs=2)
        assert np.abs(out[offset - 2 : offset + 3]).max() > 0.6


def test_a_new_speed_leaves_the_satellites_clock_running():
    slow, fast = (
        otfs.fading_paths("awgn", RATE, speed, 2e9, doppler_hz=-3e5) for speed in (0, 100)
    )
    sent, channel = oracle.gaussian(np.random.default_rng(0), 50_000), otfs.Channel(slow)
    first = channel(sent[:30_001])
    channel.set_paths(fast)
    out = np.concatenate([first, channel(sent[30_001:])])
    assert np.array_equal(out, otfs.Channel(slow)(sent))


@pytest.mark.parametrize(
    ("profile", "more"),
    [("hst-sfn", {}), ("hst", {"antennas": 2}), ("ntn-tdl-d", {"clock_ppm": 0})],
)
def test_tags_describe_each_frame_of_a_changing_channel(profile, more):
    grid = otfs.Grid(64, 8, 16)
    paths = otfs.fading_paths(profile, RATE, 500, 2e9, 1, **more).advanced(1.07 * RATE)
    sent = oracle.gaussian(np.random.default_rng(0), 1, 30 * grid.frame_len)
    out, sinks = through(otfs.channel_model(paths, grid=grid), sent, paths.shape[0])
    for antenna, sink in zip(out, sinks, strict=True):
        assert [each.offset for each in sink.tags()] == list(range(0, sent.size, grid.frame_len))
        for each in sink.tags():
            frame = slice(each.offset, each.offset + grid.frame_len)
            told = otfs.apply_channel(sent[0, frame], otfs.Paths(**pmt.to_python(each.value)))
            assert oracle.error(told[16:], antenna[frame][16:]) < 0.02


def test_what_the_block_cannot_do_is_refused():
    one, two = (otfs.fading_paths("epa", RATE, 3, 2e9, streams=count) for count in (1, 2))
    with pytest.raises(ValueError, match="must keep the shape"):
        otfs.channel_model(one).set_paths(two)
    with pytest.raises(ValueError, match="two streams"):
        otfs.channel_model(two, grid=otfs.Grid())
    with pytest.raises(ValueError, match="clock_ppm=0"):
        otfs.channel_model(otfs.fading_paths("ntn-tdl-a", RATE, 3, 2e9), grid=otfs.Grid())


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return load_platform(tmp_path_factory.mktemp("grc"))


def drawn(platform, fields, antennas=1, streams=1):
    ports = {"antennas": str(antennas), "streams": str(streams)}
    pads = [f"in{port}" for port in range(streams)], [f"out{port}" for port in range(antennas)]
    flowgraph = draw(
        platform,
        {
            "speed": ("variable", {"value": "300"}),
            "paths": ("otfs_fading_paths", {"sample_rate": "1M", "speed_kmh": "speed"} | fields),
            "channel": ("otfs_channel_model", {"paths": "paths"} | ports),
            **dict.fromkeys(pads[0], ("pad_source", {})),
            **dict.fromkeys(pads[1], ("pad_sink", {})),
        },
        mode="hb",
    )
    channel = flowgraph.get_block("channel")
    for name, port in zip(pads[0], channel.sinks, strict=True):
        flowgraph.connect(flowgraph.get_block(name).sources[0], port)
    for name, port in zip(pads[1], channel.sources, strict=True):
        flowgraph.connect(port, flowgraph.get_block(name).sinks[0])
    flowgraph.rewrite()
    flowgraph.validate()
    return flowgraph


@pytest.mark.parametrize(
    ("profile", "fields", "more"),
    [
        ("ntn-tdl-b", {"elevation_deg": "120"}, {"elevation_deg": 120}),
        (
            "ntn-tdl-a",
            {"satellite": "shift", "doppler_hz": "-90 kHz", "doppler_rate_hz_s": "2k"},
            {"doppler_hz": -9e4, "doppler_rate_hz_s": 2e3},
        ),
        ("hst-sfn", {"mast_spacing_m": "1000", "orbit_km": "1200"}, {"mast_spacing_m": 1000}),
        (
            "v2v-urban-crossing",
            {"antennas": "3", "streams": "2", "correlation": "high"},
            {"antennas": 3, "streams": 2, "correlation": "high"},
        ),
        ("measured", {}, {}),
    ],
)
def test_grc_writes_the_channel_that_its_fields_name(platform, tmp_path, profile, fields, more):
    file = tmp_path / "Ann's run.csv"
    file.write_text("delay_s,doppler_hz,gain_real,gain_imag\n0,100,1,0\n2.5e-6,-300,0,0.5\n")
    antennas, streams = more.get("antennas", 1), more.get("streams", 1)
    fields = {"profile": profile, "paths_file": str(file)} | fields
    block = generate(drawn(platform, fields, antennas, streams), tmp_path)()
    block.set_speed(120)
    sent = oracle.gaussian(np.random.default_rng(0), streams, 5000)
    out, _ = through(block, sent, antennas)
    paths = otfs.fading_paths(file if profile == "measured" else profile, RATE, 120, 4e9, 0, **more)
    expected = otfs.apply_channel(sent, paths).reshape(antennas, -1)
    assert oracle.error(out[:, :4900], expected[:, :4900]) < 1e-6


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"profile": "measured"}, "File of paths: paths_file must name a .csv file"),
        ({"profile": "measured", "paths_file": "absent.csv"}, "cannot read absent.csv"),
        ({"profile": "ntn-tdl-a", "orbit_km": "600e3"}, "Orbit height (km): orbit_km must"),
        ({"profile": "ntn-tdl-a", "elevation_deg": "-5"}, "First elevation (deg): elevation_deg"),
        ({"profile": "ntn-tdl-a", "clock_ppm": "1e3"}, "Clock scaling (ppm): clock_ppm must"),
        ({"profile": "ntn-tdl-a", "satellite": "shift", "doppler_hz": "2G"}, "Doppler shift (Hz)"),
        ({"profile": "hst", "mast_distance_m": "0"}, "Mast to track (m): mast_distance_m must"),
        ({"antennas": "2"}, "Receive antennas and Transmit antennas: the paths need 2 and 1"),
    ],
)
def test_a_wrong_field_is_named_in_grc(platform, fields, reason):
    assert reason in "\n".join(text for _, text in drawn(platform, fields).iter_error_messages())
