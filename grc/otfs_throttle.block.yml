id: otfs_throttle
label: OTFS Throttle
category: '[OTFS]'
flags: [throttle, python]

parameters:
- {id: samples_per_second, label: Sample rate, dtype: real, default: samp_rate}

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex}

asserts:
- "${ samples_per_second > 0  # the sample rate must be above 0 }"

templates:
  imports: from gnuradio import blocks
  make: blocks.throttle(gr.sizeof_gr_complex, ${samples_per_second}, True)
  callbacks:
  - set_sample_rate(${samples_per_second})

documentation: |-
  GNU Radio's throttle, for a flowgraph that must open without a warning in every 3.10 release.
  Later releases deprecate the stock Throttle block for one that earlier releases lack.

file_format: 1
