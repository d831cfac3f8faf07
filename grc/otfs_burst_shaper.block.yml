# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_burst_shaper
label: OTFS Burst Shaper
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: amplitude, label: Amplitude, dtype: real, default: '0.25', hide: part}
- {id: length_tag, label: Length tag, dtype: string, default: packet_len, hide: part}
- id: lead_in_s
  label: Lead-in (s)
  dtype: string
  default: '0'
  hide: ${ 'part' if lead_in_s == '0' else 'none' }

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.grid.frame_len if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ otfs_grc.check_link(link, one_stream=True) }
- >-
  ${ otfs_grc.require(lambda: 1e-6 <= amplitude <= 0.35,
  "Amplitude: the amplitude must be above 0 and at most 0.35") }
- >-
  ${ otfs_grc.require(lambda: 0 <= otfs_grc.number(lead_in_s, 's') <= 1,
  "Lead-in (s): give 0 to 1 second, such as 500 us") }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.code import number_code %>otfs.burst_shaper(${link}, ${amplitude}, ${length_tag},
    lead_in_s=${number_code(lead_in_s, 's')})
  callbacks:
  - check_unchanged(${link})
  - set_amplitude(${amplitude})

documentation: |-
  Adds the preamble to each frame from the Modulator, and shapes the pulses at the Link's sample_rate. The frames must hold the link's pilots. For cells of your own, use the OTFS Frame Transmitter.

  Lead-in: zeros before each burst, such as 500 us, for a radio that is slow to start. A tx_time is still that of the preamble.

file_format: 1
