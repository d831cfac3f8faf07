# SPDX-License-Identifier: GPL-3.0-or-later
"""What is heard from the air is data, whatever it says."""

import contextlib
import json
import sys
import zlib

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.experiment.settings import Settings
from gnuradio.otfs.link.transmit import make_bursts
from gnuradio.otfs.measurement.announcement import MAX_BYTES, announce, read_announcement
from gnuradio.otfs.measurement.markers import Gatherer, Marker, MarkerKind, pieces_of
from gnuradio.otfs.measurement.plan import MAX_LINKS, Plan
from gnuradio.otfs.measurement.spool import Spool
from hypothesis import given, settings
from hypothesis import strategies as st
from support.measure import B200, hear, totals, trains

LAYOUT = otfs.Link.preset("b200").layout
WAVEFORM = """
import numpy as np
from gnuradio import otfs
open({mark!r}, "w").close()
class Plain(otfs.Waveform):
    spread = "symbol"
    def to_time(self, cells): return cells
    def from_time(self, symbols): return symbols
"""
_opened = []
sys.addaudithook(
    lambda event, args: (
        _opened.append(args[0]) if event == "open" and "bait" in str(args[0]) else None
    )
)


def packed(**plan):
    return zlib.compress(json.dumps({"plan": plan, "radio": {}}).encode())


def on_air(markers):
    return make_bursts(LAYOUT, [marker.frame(LAYOUT) for marker in markers], 0.25)


def herald(plan):
    pieces = pieces_of(plan, LAYOUT)
    return [
        Marker(MarkerKind.START, 7, 0, i, i, len(pieces), text) for i, text in enumerate(pieces)
    ]


BAIT = ["bait.py:Plain", "bait.py", "bait.csv", "otfs bait.py:Plain", "otfs,bait.py:x", "bait.PY:x"]
WORDS = [*BAIT, "otfs", "afdm:c1=1e300", "impulse:db=1e9", "mp:iterations=999999999", "0:1e-9:9"]
WORDS += ["python:x", "ideal", "none", "ntn-tdl-a", "1e400", "nan", "\x1b[2J", "", "1/0", "hst"]
VALUES = st.recursive(
    st.sampled_from(WORDS) | st.none() | st.booleans() | st.integers() | st.floats(),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["file", "digest", "delay", "doppler_hz"]), inner, max_size=2
        )
    ),
    max_leaves=4,
)


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.dictionaries(st.sampled_from([*Settings().to_dict(), "preset"]), VALUES, max_size=2))
def test_any_plan_is_refused_or_bounded_and_opens_no_file(told):
    with contextlib.suppress(ValueError):
        plan, _ = read_announcement(packed(**told), B200)
        assert plan.link == otfs.Link.preset("b200") and not plan.settings.code
        assert 0 < len(plan.train(plan.trains - 1)) <= 64
    assert not _opened


@pytest.mark.parametrize("key", ["waveform", "pilots", "detector", "estimator", "channel"])
def test_no_spelling_of_a_file_is_opened(key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bait.py").write_text("raise SystemExit")
    (tmp_path / "bait.csv").write_text("delay_ns,power_db\n0,0\n")
    _opened.clear()
    for value in [*BAIT, *([each] for each in BAIT), [BAIT]]:
        with contextlib.suppress(ValueError):
            assert not read_announcement(packed(**{key: value}), B200)[0].settings.code
    assert not _opened


def test_damaged_bytes_are_refused():
    good, rng = (
        announce(Plan(B200 | {"snr": [1, 2]}), {"amplitude": 0.25}),
        np.random.default_rng(0),
    )
    text = zlib.decompress(good)
    for _ in range(150):
        changed = np.frombuffer(text, np.uint8).copy()
        changed[rng.integers(changed.size)] = rng.integers(256)
        with contextlib.suppress(ValueError):
            read_announcement(zlib.compress(changed.tobytes()), B200)
        with pytest.raises(ValueError, match="cannot be used"):
            read_announcement(good[: rng.integers(len(good))], B200)
    for bomb in (b" " * MAX_BYTES + text, b"[" * 60_000, b"[]", b'{"plan":{},"radio":[]}'):
        with pytest.raises(ValueError, match="cannot be used"):
            read_announcement(zlib.compress(bomb), B200)
    assert read_announcement(zlib.compress(text.ljust(MAX_BYTES)), B200)[0].settings.snr == (1, 2)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.lists(st.binary(max_size=40), max_size=30))
def test_any_payload_is_a_marker_or_nothing(tails):
    gatherer = Gatherer(30)
    for tail in tails:
        if marker := Marker.unpack(b"\xd7M\x01" + tail):
            assert marker.pack()[3:] == tail and len(gatherer.take(marker) or b"") <= 30


def test_markers_cannot_claim_more_frames_than_the_stream_could_hold():
    plan, rng = packed(frames=10**9, channel="awgn"), np.random.default_rng(1)
    markers = herald(plan)
    for train in [*np.sort(rng.integers(10**7, size=20)), *rng.integers(2**32, size=10)]:
        kind, place = MarkerKind(rng.integers(3)), int(rng.choice([0, 1, 255]))
        markers.append(markers[0]._replace(kind=kind, train=int(train), place=place))
    session = hear(on_air(markers))
    assert totals(session)["frames"] == 0 and len(session.frames) <= 64 * len(markers)


def test_markers_that_skip_ahead_cannot_fill_the_log():
    markers = herald(packed(frames=10**9, channel="awgn"))
    markers += [
        markers[0]._replace(kind=MarkerKind.OPENING, train=200 * i, place=0) for i in range(30)
    ]
    assert len(hear(on_air(markers)).frames) <= 64 * (256 + len(markers))


def test_the_smallest_grid_carries_a_plan():
    small = {"delay_bins": 32, "doppler_bins": 16, "guard_len": 8}
    _, parts = trains(waveform=["otfs", "ofdm"], frames=40, **small)
    assert totals(hear(np.concatenate(parts)[parts[0].size :], **small))["frames"] == 80


def test_a_users_waveform_is_loaded_only_if_the_receivers_user_names_it(tmp_path):
    for end in ("secret", "mine"):
        (tmp_path / f"{end}.py").write_text(WAVEFORM.format(mark=str(tmp_path / f"{end}.ran")))
    plan, parts = trains(waveform=["otfs", f"{tmp_path}/secret.py:Plain"], frames=2)
    assert b"secret" not in zlib.decompress(announce(plan, {}))
    with pytest.raises(ValueError, match=r"give --waveform FILE\.py:Plain"):
        hear(np.concatenate(parts))
    assert not (tmp_path / "mine.ran").exists()
    session = hear(np.concatenate(parts), waveform=[f"{tmp_path}/mine.py:Plain"])
    assert [result.fate for [result] in session.frames] == ["ok"] * 4


def test_a_second_run_is_passed_over():
    first, second = (trains(frames=3, seed=seed)[1] for seed in (1, 2))
    session = hear(np.concatenate([first[0], *second, *first[1:]]))
    assert (totals(session)["frames"], totals(session)["frame_errors"]) == (3, 0)
    assert "another measurement" in session.document()["diagnosis"][-1]


def test_the_most_links_take_turns():
    waveforms = [f"afdm:c2={i}/64" for i in range(MAX_LINKS + 1)]
    assert totals(hear(np.concatenate(trains(waveform=waveforms[1:], frames=1)[1])))["frames"] == 16
    with pytest.raises(ValueError, match="the limit is 16"):
        trains(waveform=waveforms)


def test_the_spool_keeps_order_through_memory_and_disk(monkeypatch):
    monkeypatch.setattr("gnuradio.otfs.measurement.spool._FILE_BYTES", 3000)
    spool, rng, waiting = Spool(2000), np.random.default_rng(0), []
    for number in range(300):
        samples = rng.random((2, 2 * rng.integers(60)), np.float32).view(np.complex64)
        spool.put(samples, number)
        waiting.append((samples, number))
        while waiting and (rng.random() < 0.45 or number == 299):
            (got, note), (wanted, place) = spool.get(), waiting.pop(0)
            assert note == place and np.array_equal(got, wanted)
    spool.close()
