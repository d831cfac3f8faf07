# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_frame_transmitter
label: OTFS Frame Transmitter
category: '[OTFS]'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: amplitude, label: Amplitude, dtype: real, default: '0.25', hide: part}
- id: sample_rate
  label: Radio's sample rate
  dtype: string
  default: None
  hide: ${ 'part' if sample_rate == 'None' else 'none' }
- {id: length_tag, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.grid.frame_len if hasattr(link, 'grid') else 1 }"}
outputs:
- {domain: stream, dtype: complex}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ link.streams == 1  # Link: frames of one's own need a link of 1 stream }"
- "${ 1e-6 <= amplitude <= 0.35  # Amplitude: the amplitude must be above 0 and at most 0.35 }"
- "${ otfs_grc.number(sample_rate, 'S/s') is None or link.occupied_hz <= otfs_grc.number(sample_rate, 'S/s') <= 256 * link.sample_rate  # Radio's sample rate: the sample rate must be None, or from 0.625 to 256 times the link's }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: >-
    <% from gnuradio.otfs.companion.code import number_code %>otfs.frame_transmitter(${link},
    ${amplitude}, ${length_tag}, sample_rate=${number_code(sample_rate, 'S/s')})
  callbacks:
  - check_unchanged(${link})
  - set_amplitude(${amplitude})

documentation: |-
  Goes between the Modulator and a radio. Every cell is yours, on any grid with any guard:
  the preamble, the frame's number and the probes of the channel travel outside the frame.

  Amplitude: the root mean square for cells of mean power 1. A frame that would be clipped is sent weaker, and the OTFS Frame Receiver undoes that.
  Radio's sample rate: None for link.sample_rate. Any other is reached by resampling.
  Length tag: set a USRP Sink's "TSB tag name" to the same. If empty, bursts are marked by tx_sob and tx_eob.
  A frame's tags, such as tx_time, move to its burst.

file_format: 1
