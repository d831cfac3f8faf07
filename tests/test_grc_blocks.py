# SPDX-License-Identifier: GPL-3.0-or-later
"""GRC's own verdict on each block: fine as dropped, and red with a reason when a value is wrong."""

import re

import pytest
from support.companion import load_platform
from support.oracle import ROOT

KEYS = sorted(path.name.removesuffix(".block.yml") for path in (ROOT / "grc").glob("*.block.yml"))
PACKET_KEYS = [
    f"otfs_{name}"
    for name in (
        *("transmitter", "stream_transmitter", "packet_encoder", "grid_mapper", "burst_shaper"),
        *("receiver", "packets_to_stream", "synchronizer", "channel_estimator", "grid_demapper"),
        *("soft_demapper", "packet_decoder", "doppler_delay_map"),
    )
]
# For each parameter, a wrong value and a part of the reason.
WRONG = {
    "grid": ("5", "OTFS Grid block's ID"),
    "link": ("grid", "OTFS Link block's ID"),
    "paths": ("[1, 2]", "OTFS Fading Paths block's ID"),
    "channel": ("otfs.Paths([1], [99], [0])", "guard is shorter than the channel"),
    "delay_bins": ("0", "delay_bins must be"),
    "doppler_bins": ("-1", "doppler_bins must be"),
    "guard_len": ("9999", "guard_len must be"),
    "spacing_hz": ("0", "spacing_hz must be"),
    "window": ("'hanning2'", "give a window's name"),
    **dict.fromkeys(("method", "detector", "estimator"), ("magic", "must be one of")),
    **dict.fromkeys(("waveform", "pilots"), ("my.py", "a file and a name")),
    "constellation": ("'8psk'", "give a constellation"),
    "noise_var": ("-1", "cannot be negative"),
    "seed": ("-1", "seed"),
    "profile": ("evb", "did you mean"),
    "sample_rate": ("0", "sample.rate must be"),
    "samples_per_second": ("0", "sample rate must be"),
    "speed_kmh": ("-1", "speed_kmh must be"),
    "carrier_hz": ("4e15", "under half the sample_rate"),
    "delay_spread_s": ("100", "delay_spread_s .seconds."),
    "rays": ("0", "rays must be"),
    "antennas": ("9", "antennas must be|the paths need"),
    "streams": ("9", "streams must be|the paths need"),
    "mcs": ("qpsk-9/10", "give an MCS"),
    "amplitude": ("1", "at most 0.35"),
    "lead_in_s": ("200", "0 to 1 second"),
    "turbo_rounds": ("-1", "0 to 50 rounds"),
    "threads": ("-1", "1 to 64 threads"),
    "frequency_offset_hz": ("2.45e9", "within the sampled band"),
    "clock_offset_ppm": ("1e6", "10,000 ppm"),
    "linewidth_hz": ("-1", "cannot be negative"),
    "iq_imbalance_db": ("50", "20 dB"),
    "dc_offset": ("-10", "full scale is 1"),
    "gain_db": ("1000", "200 dB"),
    **dict.fromkeys(("backoff_db", "tone_db", "band_db", "pulse_db"), ("1000", "at most 100 dB")),
    **dict.fromkeys(("tone_hz", "band_hz"), ("2.45e9", "within the sampled band")),
    **dict.fromkeys(("band_duty", "pulse_duty"), ("3", "from 0 to 1")),
    "band_width_hz": ("1", "1/200 to all"),
    "on_time_s": ("1e-12", "one sample"),
    "signal_level": ("0", "must be above 0"),
    "full_scale": ("0", "must be above 0"),
    "max_gain_db": ("-3", "Gain ceiling .dB.: give 0 to 200"),
    "unit_bytes": ("0", "give a unit of"),
    "margin": ("-1", "give 0 to 24"),
    "frames_per_second": ("0", "give 0.001 to"),
    "frames": ("-1", "give a count"),
    "max_paths": ("0", "1 to 64 paths"),
}
FREE = {"title", "length_tag", "gui_hint", "unbiased", "whole_delays", "suppress_interference"}
# Only some profiles have these: test_channel_blocks.py tries them.
FREE |= {"paths_file", "orbit_km", "elevation_deg", "doppler_hz", "doppler_rate_hz_s", "clock_ppm"}
FREE |= {"mast_spacing_m", "mast_distance_m"}
FREE |= {"deliver_failed", "ignore_other_links", "settings"}
STOCK = {"id", "alias", "affinity", "minoutbuf", "maxoutbuf", "comment"}
NEEDS = {"otfs_link": {"preset": "custom"}, "otfs_fading_paths": {"profile": "tdl-a"}}


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return load_platform(tmp_path_factory.mktemp("grc"))


def drop(platform, key, mode="qt_gui", link_fields=(), **values):
    """A block on a canvas that has a grid, a link and a sample rate."""
    flowgraph = platform.make_flow_graph()
    flowgraph.options_block.params["generate_options"].set_value(mode)
    for kind, settings in [
        ("otfs_grid", {"id": "grid"}),
        ("otfs_link", {"id": "link", **dict(link_fields)}),
        ("variable", {"id": "samp_rate", "value": "7.68e6"}),
        (key, {"id": "tested", **NEEDS.get(key, {}), **values}),
    ]:
        block = flowgraph.new_block(kind)
        for name, value in settings.items():
            block.params[name].set_value(value)
    flowgraph.rewrite()
    flowgraph.validate()
    return block


def reasons(block):
    """Ports are left open here, so their complaints are passed over."""
    return "\n".join(text for part, text in block.iter_error_messages() if not part.is_port)


@pytest.mark.parametrize("key", KEYS)
def test_a_wrong_value_turns_the_block_red_with_a_reason(platform, key):
    block = drop(platform, key)
    assert reasons(block) == ""
    assert block.category[0] == "OTFS" and block.documentation[""]
    for name, parameter in block.params.items():
        if name not in FREE | STOCK and not parameter.is_enum():
            value, reason = WRONG[name]
            said = reasons(drop(platform, key, **{name: value}))
            assert re.search(reason, said), name
            label = parameter.name.partition(" (")[0].lower()
            assert label in said.lower().replace("_", " "), "the reason must name the field"


@pytest.mark.parametrize("key", ["otfs_doppler_delay_map", "otfs_frame_map", "otfs_link_panel"])
def test_a_display_is_red_in_a_flowgraph_without_a_window(platform, key):
    assert "no_gui" in reasons(drop(platform, key, mode="no_gui"))


@pytest.mark.parametrize("key", PACKET_KEYS)
def test_a_packet_block_refuses_a_link_that_its_own_block_accepts(platform, key):
    small = {"preset": "custom", "delay_bins": "8", "doppler_bins": "8", "guard_len": "2"}
    for fields, reason in [
        (small, "Link: a grid of 8 x 8 has no room for data"),
        (small | {"doppler_bins": "300"}, "Link: doppler_bins must be at most 256"),
    ]:
        block = drop(platform, key, link_fields=fields)
        assert reasons(block.parent.get_block("link")) == ""
        assert reason in reasons(block)


@pytest.mark.parametrize("key", ["otfs_receiver", "otfs_transmitter", "otfs_stream_transmitter"])
def test_the_rate_of_a_radio_takes_a_unit(platform, key):
    block = drop(platform, key, sample_rate="20 MS/s")
    assert reasons(block) == ""
    assert "sample_rate=20000000.0" in block.templates.render("make")


@pytest.mark.parametrize(
    "name", ["transmitter", "stream_transmitter", "frame_transmitter", "burst_shaper"]
)
def test_the_lead_in_is_none_unless_asked_and_takes_a_unit(platform, name):
    assert "lead_in_s=0)" in drop(platform, f"otfs_{name}").templates.render("make")
    block = drop(platform, f"otfs_{name}", lead_in_s="250 us")
    assert reasons(block) == ""
    assert "lead_in_s=0.00025)" in block.templates.render("make")
