# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_frame_receiver
label: OTFS Frame Receiver
category: '[OTFS]'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: margin, label: Margin (delay bins), dtype: real, default: '0'}
- id: sample_rate
  label: Radio's sample rate
  dtype: string
  default: None
  hide: ${ 'part' if sample_rate == 'None' else 'none' }

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ link.streams == 1  # Link: frames of one's own need a link of 1 stream }"
- "${ 0 <= margin <= min(max(link.grid.guard_len, 24), 1024)  # Margin (delay bins): give 0 to 24, or to the guard's length if that is from 24 to 1024 }"
- "${ otfs_grc.number(sample_rate, 'S/s') is None or link.occupied_hz <= otfs_grc.number(sample_rate, 'S/s') <= 256 * link.sample_rate  # Radio's sample rate: the sample rate must be None, or from 0.625 to 256 times the link's }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: >-
    <% from gnuradio.otfs.companion.code import number_code %>otfs.frame_receiver(${link},
    ${margin}, sample_rate=${number_code(sample_rate, 'S/s')})
  callbacks:
  - check_unchanged(${link})
  - set_margin(${margin})

documentation: |-
  Goes between a radio and the Demodulator. Finds the bursts of an OTFS Frame Transmitter, and removes timing, frequency offset, clock drift, DC and level without looking at the frame.

  Margin: the delay bin at which the earliest path is put. With echoes, 2 or 3 keeps the start of each pulse within the guard.
  Radio's sample rate: None if the radio runs at link.sample_rate. Any other rate is resampled inside.
  Each frame has the tag otfs_frame, with its number and measures, and otfs_channel, for the Equalizer.
  A lost frame gives no samples; the numbers show the gap.

file_format: 1
