# SPDX-License-Identifier: GPL-3.0-or-later
"""The module, its blocks and `ber` in a Python from which Linux's own calls are hidden."""

import json
import os
import subprocess
import sys

import pytest
from support.command import gr_otfs, gr_otfs_json
from support.oracle import ROOT

# What the manual of Python marks as being for Unix or Linux only. Every new Python runs this.
HIDE = """
import os, select, signal, subprocess, sys
for module, names in {
    os: '''sched_getaffinity sched_setaffinity fork forkpty register_at_fork readv writev pread
        pwrite set_blocking get_blocking mkfifo killpg setsid sysconf statvfs fchmod posix_fallocate
        O_NOFOLLOW O_NONBLOCK O_NOCTTY O_CLOEXEC O_TMPFILE''',
    select: 'poll epoll PIPE_BUF POLLIN POLLOUT',
    signal: 'SIGHUP SIGURG SIGPIPE SIGALRM SIGUSR1 SIGUSR2 pthread_kill pthread_sigmask alarm',
    sys.modules['_signal']: 'SIGHUP',
}.items():
    for name in names.split():
        vars(module).pop(name, None)
sys.modules.update(dict.fromkeys(['fcntl', 'resource', 'termios']))

def hidden(function):
    def call(path, *arguments, **options):
        if str(path).startswith(('/proc', '/dev/fd', '/dev/std', '/dev/shm')) and is_ours():
            raise FileNotFoundError(2, 'hidden', path)
        return function(path, *arguments, **options)
    return staticmethod(call)  # Python 3.10's pathlib keeps these in a class

def is_ours():  # a library knows that this is Linux, and may ask it
    frame = sys._getframe(2)
    while frame.f_globals['__name__'].partition('.')[0] in sys.stdlib_module_names:
        if not (frame := frame.f_back):
            return False
    return 'otfs' in frame.f_globals['__name__']

import builtins, io
builtins.open = io.open = hidden(open)
for name in ['open', 'stat', 'lstat', 'readlink', 'listdir']:
    setattr(os, name, hidden(getattr(os, name)))
"""

BLOCKS = """
import os
import numpy as np
import pmt
from gnuradio import blocks, gr, otfs
assert not hasattr(os, "fork")
link, data, top = otfs.Link.preset("b200"), bytes(range(256)) * 20, gr.top_block()
receiver, store = otfs.receiver(link), blocks.message_debug()
top.connect(blocks.vector_source_b(list(data)), otfs.stream_transmitter(link), receiver)
top.msg_connect(receiver, "out", store, "store")
top.run()
heard = [pmt.to_python(pmt.cdr(store.get_message(n))) for n in range(store.num_messages())]
assert np.concatenate(heard).tobytes() == data
"""


@pytest.fixture
def elsewhere(tmp_path):
    """Options for a process that runs on such a system."""
    (tmp_path / "sitecustomize.py").write_text(HIDE)
    path = f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"
    return {"env": os.environ | {"PYTHONPATH": path}, "cwd": tmp_path}


def test_the_blocks_carry_data(elsewhere):
    subprocess.run([sys.executable, "-c", BLOCKS], check=True, timeout=120, **elsewhere)


def test_every_module_imports(elsewhere):
    code = """import importlib, pkgutil
from gnuradio import otfs
for module in pkgutil.walk_packages(otfs.__path__, "gnuradio.otfs."):
    importlib.import_module(module.name)"""
    subprocess.run([sys.executable, "-c", code], check=True, **elsewhere)


def test_ber_counts_the_same_with_workers_pipes_and_files(elsewhere, tmp_path):
    plan = "preset: b200\nsnr: 8\nframes: 70\nmcs: qpsk\n"
    detector = ["--detector", f"{ROOT}/examples/parts/detector.py:detect"]
    on_linux = gr_otfs_json("ber", "-", *detector, "--workers", 1, input=plan)
    outputs = ["--out", "-", "r.json", "r.png"]
    piped = gr_otfs("ber", "-", *detector, "--workers", 2, *outputs, input=plan, **elsewhere)
    assert on_linux["points"][0]["bit_errors"] > 0
    assert json.loads(piped.stdout) == on_linux
    gr_otfs("ber", "r.json", *detector, "--frames", 80, **elsewhere)
    assert json.loads((tmp_path / "r.json").read_text())["points"][0]["frames"] == 80
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
