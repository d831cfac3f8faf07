# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own parts in a sweep: where they run, what they are blamed for, and what is stored."""

import functools

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.common.parts import PartError
from gnuradio.otfs.experiment.plot import draw
from gnuradio.otfs.experiment.settings import Settings
from gnuradio.otfs.experiment.sweep import Sweep
from support.command import gr_otfs
from support.own_parts import CODE

SMALL = {"preset": "b200", "mcs": "qpsk", "snr": 10, "frames": 4, "workers": 1}


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.py").write_text(CODE)
    return tmp_path / "my.py"


def errors(results):
    return [point["bit_errors"] for point in results["points"]]


@pytest.mark.parametrize("header", [True, False])
def test_a_users_detector_counts_as_the_one_that_it_copies(mine, header):
    options = SMALL | {"header": header, "csi": "ideal", "workers": 2}
    built_in, own = errors(otfs.simulate(**options, detector="mmse my.py:detect"))
    assert built_in > 100 and own == pytest.approx(built_in, rel=0.03)


def test_a_users_waveform_pilots_and_estimator_work_together(mine):
    parts = {"waveform": "my.py:SingleCarrier", "pilots": "my.py:FirstRow"}
    options = SMALL | parts | {"channel": "awgn", "snr": 6, "header": False, "detector": "mmse"}
    results = otfs.simulate(**options, estimator="my.py:one_gain", csi="ideal estimated")
    ideal, estimated = results["points"]
    assert ideal["ber"] == pytest.approx(0.023, rel=0.15)  # Q(2)
    assert ideal["ber"] < estimated["ber"] < 1.3 * ideal["ber"]
    assert results["cells"] == {"data": 63 * 32, "header": 0, "pilot": 32}


def test_the_files_of_a_settings_file_are_found_beside_it(mine, tmp_path):
    (folder := tmp_path / "a study").mkdir()
    mine.rename(folder / "my code.py")
    (folder / "paths.csv").write_text("delay_bins\n0\n3\n")
    (folder / "s.yaml").write_text("detector: [mmse, my code.py:detect]\nchannel: paths.csv")
    results = otfs.simulate("a study/s.yaml", **SMALL)
    assert [point["detector"] for point in results["points"]] == ["mmse", "my code.py:detect"]
    assert [row["delay_bins"] for row in results["settings"]["channel"]] == [0, 3]


def scaled(received, channel, prior, factor):
    return factor * channel.solve(received, channel.noise_var)[0], None


def test_functions_that_cannot_be_pickled_run_on_local_workers():
    detectors = [lambda *a, factor=factor: scaled(*a, factor) for factor in (1, -1)]
    results = otfs.simulate(**SMALL | {"workers": 2}, header=False, detector=detectors)
    right, inverted = (point["ber"] for point in results["points"])
    assert right < 0.1 and right + inverted == pytest.approx(1)


def test_a_function_goes_on_only_if_it_does_the_same(tmp_path):
    options = SMALL | {"out": tmp_path / "r.json"}
    otfs.simulate(**options, detector=functools.partial(scaled, factor=1))
    options["frames"] = 6
    with pytest.raises(ValueError, match="python:partial has changed"):
        otfs.simulate(**options, detector=functools.partial(scaled, factor=2))
    with pytest.raises(ValueError, match="name it yourself"):
        otfs.simulate(tmp_path / "r.json", frames=6)
    assert otfs.simulate(**options, detector=functools.partial(scaled, factor=1))["complete"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--detector", "my.py:fails", "--workers", 2], "detector my.py:fails raised ZeroDivision"),
        (["--estimator", "my.py:detect", "--whole-link"], "estimator my.py:detect raised TypeE"),
    ],
)
def test_a_faulty_part_is_named_without_a_traceback(mine, options, message):
    log = gr_otfs(
        "ber", "--preset", "b200", "--snr", 20, *options, status=2, cwd=mine.parent
    ).stderr
    assert message in log and "Traceback" not in log


@pytest.mark.parametrize("header", [True, False])
def test_a_wrong_shape_is_named(header):
    def flat(received, channel, prior):
        return np.ravel(received), None

    with pytest.raises(PartError, match="detector flat must return a mean of shape"):
        otfs.simulate(**SMALL, header=header, detector=flat)


def test_a_results_file_is_drawn_without_its_code_and_never_loads_it(mine, tmp_path):
    mine.write_text(CODE + "\nopen(__file__ + '.ran', 'w').close()\n")
    parts = {"waveform": "my.py:SingleCarrier", "detector": "my.py:detect"}
    first = otfs.simulate(**SMALL, **parts, out="r.json")
    assert "def detect" not in (tmp_path / "r.json").read_text() and len(first["code"]) == 2
    (ran := tmp_path / "my.py.ran").unlink()
    mine.write_text(mine.read_text() + "# changed\n")

    assert otfs.simulate("r.json") == first
    assert draw(Sweep("r.json", {}, []).results).axes[0].lines[0].get_ydata() == [
        first["points"][0]["fer"]
    ]
    with pytest.raises(ValueError, match="never loads code"):
        otfs.simulate("r.json", frames=8)
    assert not ran.exists()

    with pytest.raises(ValueError, match="has changed since it was counted"):
        otfs.simulate("r.json", frames=8, **parts)
    mine.write_text(mine.read_text().removesuffix("# changed\n"))
    resumed = otfs.simulate("r.json", frames=8, workers=1, **parts)
    assert resumed == otfs.simulate(**SMALL | {"frames": 8}, **parts)


def test_a_stored_channel_names_no_file():
    with pytest.raises(ValueError, match="not the name of a file"):
        Settings.from_stored({"channel": "paths.csv"})


def test_a_name_stays_text_in_a_spreadsheet(mine, tmp_path):
    mine.rename("=a.py")
    otfs.simulate(**SMALL, detector="=a.py:detect", out="r.csv")
    assert ",'=a.py:detect," in (tmp_path / "r.csv").read_text()


def test_only_parts_that_fit_each_other_make_points():
    settings = Settings(
        waveform="otfs ofdm", pilots="periodic comb none", estimator="periodic comb", snr=0
    )
    assert [(p.waveform, p.pilots, p.estimator, p.csi) for p in settings.points] == [
        ("otfs", "periodic", "periodic", "estimated"),
        ("otfs", "none", "auto", "ideal"),
        ("ofdm", "periodic", "periodic", "estimated"),
        ("ofdm", "comb", "comb", "estimated"),
        ("ofdm", "none", "auto", "ideal"),
    ]
