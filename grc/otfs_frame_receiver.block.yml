# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_frame_receiver
label: OTFS Frame Receiver
category: '[OTFS]/Modem'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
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
- ${ otfs_grc.check_link(link, for_packets=False, one_stream=True) }
- >-
  ${ otfs_grc.require(lambda: 0 <= margin <= min(max(link.grid.guard_len, 24), 1024),
  "Margin (delay bins): give 0 to 24, or to the guard's length if that is from 24 to 1024") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(sample_rate, 'S/s') is None or link.occupied_hz <= otfs_grc.number(sample_rate, 'S/s') <= 256 * link.sample_rate,
  "Radio's sample rate: the sample rate must be None, or from 0.625 to 256 times the link's") }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.code import number_code %>otfs.frame_receiver(${link},
    ${margin}, sample_rate=${number_code(sample_rate, 'S/s')})
  callbacks:
  - check_unchanged(${link})
  - set_margin(${margin})

documentation: |-
  Goes between a radio and the Demodulator. It finds the bursts of an OTFS Frame Transmitter, and corrects their timing, frequency offset, clock drift, DC and level.

  Margin: the delay bin at which the earliest path is put. With echoes, 2 or 3 keeps the start of each pulse within the guard.
  Radio's sample rate: None if the radio runs at the Link's sample_rate. Any other rate is reached by resampling.

  Each frame gets the tag otfs_frame, with its number and measures, and otfs_channel, for the Equalizer. That channel is measured before and after the frame. If it fades within one, give the modem's three blocks the Link, so that they follow it by its pilots.

  A lost frame gives no samples, and leaves a gap in the numbers.

file_format: 1
