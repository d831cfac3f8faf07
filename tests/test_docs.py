# SPDX-License-Identifier: GPL-3.0-or-later
"""The samples and links in the README and the docs."""

import re
import shlex
import sys

import pytest
from gnuradio import otfs
from gnuradio.otfs import cli
from support.oracle import ROOT
from support.radio import PrivateAir, need_bridge

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([page for page in PAGES if samples(page, "python")])
def test_python_samples_run(page, tmp_path):
    (tmp_path / "sample.py").write_text("\n".join(samples(page, "python")))
    with PrivateAir(tmp_path) as air:
        done = air.run([sys.executable, "sample.py"], timeout=150)
    assert done.returncode == 0, done.stderr


@pytest.mark.real_time
@each([page for page in PAGES if any("cmp " in sample for sample in samples(page, "sh"))])
def test_shell_samples_that_check_themselves_run(page, tmp_path):
    with PrivateAir(tmp_path) as air:
        for sample in filter(lambda sample: "cmp " in sample, samples(page, "sh")):
            if "model=b210" in sample:  # whose two channels start only at a given time
                need_bridge()
            done = air.run(
                ["bash", "-ec", sample.replace("--usrp virtual", f"--usrp {air.device()}")]
            )
            assert done.returncode == 0, done.stdout + done.stderr


def test_every_command_has_options_that_exist():
    text = "".join(sample for page in PAGES for sample in samples(page, "sh")).replace("\\\n", " ")
    commands = re.findall(r"^gr_otfs ([^&|>\n]*)", text, re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        arguments = shlex.split(command, comments=True)
        assert cli._parser(arguments[0]).parse_args(arguments).command == arguments[0]


@each(PAGES)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()


def test_every_public_name_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in otfs.__all__ if not re.search(rf"[`.]{name}\b", text)] == []
