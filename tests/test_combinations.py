# SPDX-License-Identifier: GPL-3.0-or-later
"""Every combination of parts is right or refused, and no option is passed over in silence."""

import inspect

import pytest
from gnuradio import otfs
from gnuradio.otfs.experiment.sweep import Sweep
from support import combinations, options

SEEDS = range(150)
# Each is of no use as it stands: the first to a simulation, and the second until an estimator or a
# detector is given the windowed cells.
NEVER_USED = {"gain": 10, "window": "hann"}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_combination_delivers_everything_or_is_refused_truly(seed):
    combinations.check(seed)


def test_the_draws_hold_every_choice_in_some_combination_that_works():
    working = [it for it in map(combinations.draw, SEEDS) if not combinations.reasons(it, False)]
    for name, values in combinations.CHOICES.items():
        assert {parts[name] for parts in working} == set(values), name


@pytest.mark.parametrize("name", options.CASES)
def test_an_option_changes_the_outcome(name):
    options.check(name, 0)


def test_every_setting_and_every_option_of_a_part_is_tried():
    names = set(otfs.simulate(**options.BASE)["settings"])
    for module in (otfs.waveforms, otfs.pilots, otfs.estimators, otfs.detectors):
        for part in module.__all__:
            given = inspect.signature(getattr(module, part)).parameters.values()
            names |= {f"{part.lower()}:{it.name}" for it in given if it.default is not it.empty}
    # A simulation always has noise, which sets a ceiling, and rounding cannot show in its counts.
    elsewhere = {"mmse:max_gain_db", "one_tap:max_gain_db", "one_tap:exact"}
    assert names == options.CASES.keys() | NEVER_USED.keys() | elsewhere


@pytest.mark.parametrize(
    "name",
    [*NEVER_USED, *(name for name, case in options.CASES.items() if case[0] and ":" not in name)],
)
def test_out_of_its_place_an_option_is_used_refused_or_named(name, caplog):
    change = {name: NEVER_USED[name]} if name in NEVER_USED else options.CASES[name][1]
    on_the_air = [] if name in options.ON_THE_AIR else [options.BASE | options.AIR]
    for usual in (options.BASE, *on_the_air):
        caplog.clear()
        try:
            is_used = options.outcome(usual | change, False) != options.outcome(usual, False)
        except ValueError:
            continue
        assert is_used != (f"{name} changes nothing" in caplog.text)


@pytest.mark.parametrize(
    ("name", "idle"),
    [
        ("rays", {"channel": "awgn", "rays": 4}),
        ("estimator", {"csi": "ideal", "estimator": "paths"}),
    ],
)
def test_so_is_one_that_another_makes_idle(name, idle, caplog):
    otfs.simulate(**options.BASE | idle)
    assert f"{name} changes nothing" in caplog.text


def test_the_examples_have_no_idle_setting(caplog):
    for file in (combinations.PARTS.parent / "sweeps").glob("*.yaml"):
        Sweep(file, {}, ())
    assert "changes nothing" not in caplog.text
