# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from scipy.special import erfc
from support.command import gr_otfs, gr_otfs_json


@pytest.mark.parametrize(
    "content",
    [np.random.default_rng(0).bytes(1_000_003), bytes(300_000), b"x", b""],
    ids=["a megabyte", "zeros", "one byte", "empty"],
)
def test_a_file_comes_out_byte_for_byte(tmp_path, content):
    (tmp_path / "in").write_bytes(content)
    result = gr_otfs_json("loopback", "--in", tmp_path / "in", "--out", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == content
    assert (result["channel"], result["speed_kmh"], result["bits"]) == (
        "eva",
        500,
        8 * len(content),
    )


def test_error_rate_and_evm_match_theory():
    result = gr_otfs_json("loopback", "--channel", "awgn", "--snr", 7, "--method", "zf")
    assert result["ber"] == pytest.approx(erfc(np.sqrt(10**0.7 / 2)) / 2, rel=0.03)
    assert result["evm_percent"] == pytest.approx(100 * 10 ** (-7 / 20), rel=0.01)


def test_zero_forcing_works_as_typed_and_its_ceiling_can_be_turned_off():
    result = gr_otfs_json("loopback", "--method", "zf")
    assert result["bits"] > 1e6 and result["ber"] < 1e-4
    exact = gr_otfs_json("loopback", "--detector", "ZF", "--max-gain-db", "off", "--frames", 5)
    assert exact["max_gain_db"] is None and exact["ber"] > 0.1


def test_other_settings_and_the_plot(tmp_path):
    flags = "--delay-bins 255 --doppler-bins 15 --guard-len 17 --guard zp --modulation 16qam"
    done = gr_otfs(
        "loopback", *flags.split(), "--window", "hann", "--frames", 5, "--plot", cwd=tmp_path
    )
    assert "bit errors  0 in 71400" in done.stdout
    assert (tmp_path / "loopback.png").read_bytes().startswith(b"\x89PNG")


def test_a_damaged_file_is_status_1(tmp_path):
    (tmp_path / "in").write_bytes(bytes(5000))
    done = gr_otfs("loopback", "--in", "in", "--out", "out", "--snr", 0, status=1, cwd=tmp_path)
    assert "has errors" in done.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--guard-len 8", "prefix is shorter than the channel"),
        ("--delay-bins 100000 --doppler-bins 100000", "at most 4194304"),
        ("--in missing", "missing"),
        ("--window han", "did you mean 'hann'"),
        ("--plot nowhere/a.png", "cannot write nowhere/a.png"),
    ],
)
def test_bad_input_is_named_and_spares_the_output(tmp_path, flags, message):
    (tmp_path / "out").write_text("precious")
    assert (
        message
        in gr_otfs("loopback", "--out", "out", *flags.split(), status=2, cwd=tmp_path).stderr
    )
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("out", "precious")]
