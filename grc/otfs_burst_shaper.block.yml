# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_burst_shaper
label: OTFS Burst Shaper
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: amplitude, label: Amplitude, dtype: real, default: '0.25', hide: part}
- {id: length_tag, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.grid.frame_len if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ otfs_grc.check_link(link, one_stream=True) }
- >-
  ${ otfs_grc.require(lambda: 1e-6 <= amplitude <= 0.35,
  "Amplitude: the amplitude must be above 0 and at most 0.35") }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.burst_shaper(${link}, ${amplitude}, ${length_tag})
  callbacks:
  - check_unchanged(${link})
  - set_amplitude(${amplitude})

documentation: |-
  Adds the preamble to each frame from the Modulator, and shapes the pulses at link.sample_rate. The frames must hold the link's pilots. For cells of your own, use the OTFS Frame Transmitter.

file_format: 1
