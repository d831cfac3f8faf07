# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_packet_encoder
label: OTFS Packet Encoder
category: '[OTFS]/Packet Stages'
flags: [throttle, python]  # its messages set the pace

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- id: mcs
  label: MCS
  dtype: string
  default: qpsk-1/2
  options: [
    bpsk-1/3, bpsk-1/2, bpsk-2/3, bpsk-3/4, bpsk-5/6, bpsk-uncoded,
    qpsk-1/3, qpsk-1/2, qpsk-2/3, qpsk-3/4, qpsk-5/6, qpsk-uncoded,
    16qam-1/3, 16qam-1/2, 16qam-2/3, 16qam-3/4, 16qam-5/6, 16qam-uncoded,
    64qam-1/3, 64qam-1/2, 64qam-2/3, 64qam-3/4, 64qam-5/6, 64qam-uncoded,
    256qam-1/3, 256qam-1/2, 256qam-2/3, 256qam-3/4, 256qam-5/6, 256qam-uncoded,
  ]
- {id: length_tag, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {domain: message, id: in}
outputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.cells.size if hasattr(link, 'layout') else 1 }"}

asserts:
- ${ otfs_grc.check_link(link, one_stream=True) }
- >-
  ${ otfs_grc.require(lambda: link.payload_bytes(mcs) > 0,
  "MCS: give an MCS such as qpsk-1/2 that fits the grid") }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.packet_encoder(${link}, ${mcs}, ${length_tag})
  callbacks:
  - check_unchanged(${link})
  - set_mcs(${mcs})

documentation: |-
  Splits PDUs into frames, and adds a header, a CRC, scrambling and the LDPC code. It gives the frames' symbols.

  The transmitter's stages are: Packet Encoder, Grid Mapper, Modulator, Burst Shaper. Give the Modulator the Link's grid, as in otfs_link_0.grid.

file_format: 1
