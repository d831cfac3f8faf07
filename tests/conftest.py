# SPDX-License-Identifier: GPL-3.0-or-later
import pytest
from gnuradio.otfs import _kernels
from support.grc import compile_examples
from support.radio import need_bridge


def pytest_runtest_setup(item):
    if item.get_closest_marker("uhd_bridge"):
        need_bridge()


@pytest.fixture(params=_kernels.instruction_sets())
def instruction_set(request):
    """Run the test once with each instruction set that this machine has."""
    _kernels.use_instruction_set(request.param)
    assert _kernels.instruction_set() == request.param
    yield request.param
    _kernels.use_instruction_set(_kernels.instruction_sets()[0])


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    """A folder with the program that grcc makes of each example."""
    folder = tmp_path_factory.mktemp("examples")
    compile_examples(folder)
    return folder
