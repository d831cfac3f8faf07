# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio station made of stock blocks, which the virtual radio's tests run as a process.

Its one argument is JSON with RadioSettings under "tx", "rx" or both. It sends "bursts", then
listens until its standard input closes (or, with a transmitter, for "linger" seconds).
"""

import functools
import json
import sys
import time

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.otfs.radio import usrp


def waveform(count, level=0.1):
    """Tones within 0.3 of the sample rate, at `count` whole times or at an array of times."""
    times = np.arange(count) if np.isscalar(count) else count
    tones = (-0.2871, -0.1013, 0.0437, 0.2953)
    return level * sum(np.exp(2j * np.pi * tone * times) for tone in tones)


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def burst_source(bursts, length_tag):
    """Each burst has "samples", and may have a "time", a "level" and a false "length"."""
    tags, offset = [], 0
    for burst in bursts:
        length = burst.get("length", burst["samples"])
        if length_tag:
            tags.append(tag(offset, length_tag, pmt.from_long(length)))
        else:
            tags += [
                tag(offset, "tx_sob", pmt.PMT_T),
                tag(offset + length - 1, "tx_eob", pmt.PMT_T),
            ]
        if "time" in burst:
            whole, part = divmod(burst["time"], 1)
            when = pmt.make_tuple(pmt.from_uint64(int(whole)), pmt.from_double(part))
            tags.append(tag(offset, "tx_time", when))
        offset += burst["samples"]
    samples = np.concatenate([waveform(each["samples"], each.get("level", 0.1)) for each in bursts])
    return samples, tags


class Hold(gr.sync_block):
    """Passes samples on, but sleeps once after `count` of them."""

    def __init__(self, count, seconds):
        super().__init__("hold", [np.complex64], [np.complex64])
        self.left, self.seconds = count, seconds

    def work(self, inputs, outputs):
        if self.left == 0:
            time.sleep(self.seconds)
        count = min(len(outputs[0]), self.left) if self.left > 0 else len(outputs[0])
        outputs[0][:count] = inputs[0][:count]
        self.left -= count
        return count


def main(plan):
    graph, report = gr.top_block(), {}
    holds = {side: [Hold(*plan[f"{side}_hold"])] for side in ("tx", "rx") if f"{side}_hold" in plan}
    radios, length_tag = {}, plan.get("length_tag", "packet_len")
    open_sink = functools.partial(usrp.open_sink, length_tag=length_tag)
    for side, opener in (("tx", open_sink), ("rx", usrp.open_source)):
        if side in plan:
            settings = usrp.RadioSettings(**plan[side])
            radios[side] = opener(settings)
            report[side] = vars(usrp.read_back(radios[side], settings))
    if "tx" in plan:
        samples, tags = burst_source(plan["bursts"], length_tag)
        source = blocks.vector_source_c(samples, plan.get("repeat", False), 1, tags)
        messages = blocks.message_debug()
        graph.connect(source, *holds.get("tx", []), radios["tx"])
        if plan["tx"].get("channels") == 2:  # the mirrored spectrum, with no tags
            second = blocks.vector_source_c(samples.conj(), plan.get("repeat", False))
            graph.connect(second, (radios["tx"], 1))
        graph.msg_connect(radios["tx"], "async_msgs", messages, "store")
    if "rx" in plan:
        file = blocks.file_sink(gr.sizeof_gr_complex, plan["out"])
        times = blocks.tag_debug(gr.sizeof_gr_complex, "", "rx_time")
        times.set_display(False)
        times.set_save_all(True)
        graph.connect(radios["rx"], *holds.get("rx", []), file)
        graph.connect(radios["rx"], times)
        if plan["rx"].get("channels") == 2:
            second_file = blocks.file_sink(gr.sizeof_gr_complex, plan["out"] + ".1")
            second_file.set_unbuffered(True)
            graph.connect((radios["rx"], 1), second_file)
    if "clock" in plan:
        from gnuradio import uhd

        radios["tx"].set_time_now(uhd.time_spec(plan["clock"]))
    graph.start()
    if "tx" in plan:
        time.sleep(plan.get("linger", 0.5))
    else:
        sys.stdin.read()
    graph.stop()
    graph.wait()
    if "rx" in plan:
        file.close()
        report["times"] = [(t.offset, sum(pmt.to_python(t.value))) for t in times.current_tags()]
    if "tx" in plan:
        report["messages"] = [str(messages.get_message(i)) for i in range(messages.num_messages())]
    print("\n" + json.dumps(report))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
