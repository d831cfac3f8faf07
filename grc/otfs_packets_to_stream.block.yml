# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_packets_to_stream
label: OTFS Packets to Stream
category: '[OTFS]/Byte Streams'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: message, id: in}
outputs:
- {domain: stream, dtype: byte}

asserts:
- ${ otfs_grc.check_link(link) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.packets_to_stream(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Joins the PDUs of an OTFS Receiver into a stream of bytes: the counterpart of the OTFS Stream Transmitter. The stream ends when the receiver's has.

  Lost frames are left out. They are logged and counted, and the byte after them has the tag otfs_gap.

file_format: 1
