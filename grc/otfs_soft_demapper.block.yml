# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_soft_demapper
label: OTFS Soft Demapper
category: '[OTFS]/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.cells.size if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: float, vlen: "${ link.layout.data_len * 8 if hasattr(link, 'layout') else 1 }"}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ otfs_grc.carries_packets(link)  # Link: it cannot carry packets }"
- "${ link.streams == 1  # Link: the stage blocks carry one stream }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: otfs.soft_demapper(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Decodes the header, measures the error on it, and turns data symbols into log P(0) / P(1).
  The vector has room for 256-QAM, and is filled from the start.

file_format: 1
