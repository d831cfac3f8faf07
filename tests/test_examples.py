import re
import subprocess

from support.grc import compile_example


def test_modem_loopback(tmp_path):
    command = compile_example("modem_loopback", tmp_path)
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    wrong, bits = map(int, re.search(r"(\d+) bit errors in (\d+)", output).groups())
    assert bits == 100 * 8192 * 2
    assert wrong < 0.003 * bits
