# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_throttle
label: OTFS Throttle
category: '[OTFS]/Simulation'
flags: [throttle, python]

parameters:
- {id: samples_per_second, label: Sample rate, dtype: string, default: samp_rate}

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex}

asserts:
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(samples_per_second, 'S/s') > 0,
  "Sample rate: the sample rate must be above 0, such as 2e6 or 2 MS/s") }

templates:
  imports: |-
    from gnuradio import blocks
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.code import number_code %>blocks.throttle(gr.sizeof_gr_complex,
    ${number_code(samples_per_second, 'S/s')}, True)
  callbacks:
  - <% from gnuradio.otfs.companion.code import number_code %>set_sample_rate(${number_code(samples_per_second, 'S/s')})

documentation: |-
  GNU Radio's throttle, for a flowgraph that must open without a warning in every 3.10 release. Later releases deprecate the stock Throttle block for one that earlier releases lack.

file_format: 1
