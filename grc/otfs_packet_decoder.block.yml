# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_packet_decoder
label: OTFS Packet Decoder
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: float, vlen: "${ link.layout.data_len * 8 if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: message, id: out, optional: true}

asserts:
- ${ otfs_grc.check_link(link, one_stream=True) }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.packet_decoder(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Decodes the LDPC code, checks the CRC, and joins frames into PDUs.

file_format: 1
