# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_frame_transmitter
label: OTFS Frame Transmitter
category: '[OTFS]/Modem'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: amplitude, label: Amplitude, dtype: real, default: '0.25', hide: part}
- id: sample_rate
  label: Radio's sample rate
  dtype: string
  default: None
  hide: ${ 'part' if sample_rate == 'None' else 'none' }
- {id: length_tag, label: Length tag, dtype: string, default: packet_len, hide: part}
- id: plain_streams
  label: Ports
  dtype: enum
  default: auto
  options: [auto, 'False', 'True']
  option_labels: [Like their neighbours, Vectors, Plain streams]
  hide: part
- id: lead_in_s
  label: Lead-in (s)
  dtype: string
  default: '0'
  hide: ${ 'part' if lead_in_s == '0' else 'none' }

inputs:
- {domain: stream, dtype: complex, vlen: "${ otfs_grc.frame_items(link, 'frame_len') }"}
outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ otfs_grc.check_link(link, for_packets=False, one_stream=True) }
- >-
  ${ otfs_grc.require(lambda: 1e-6 <= amplitude <= 0.35,
  "Amplitude: the amplitude must be above 0 and at most 0.35") }
- >-
  ${ otfs_grc.require(lambda: 0 <= otfs_grc.number(lead_in_s, 's') <= 1,
  "Lead-in (s): give 0 to 1 second, such as 500 us") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(sample_rate, 'S/s') is None or link.occupied_hz <= otfs_grc.number(sample_rate, 'S/s') <= 256 * link.sample_rate,
  "Radio's sample rate: the sample rate must be None, or from 0.625 to 256 times the link's") }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.ports import plain_code %>\
    <% from gnuradio.otfs.companion.code import number_code %>otfs.frame_transmitter(${link},
    ${amplitude}, ${length_tag}, sample_rate=${number_code(sample_rate, 'S/s')},
    plain_streams=${plain_code(plain_streams)}, lead_in_s=${number_code(lead_in_s, 's')})
  callbacks:
  - check_unchanged(${link})
  - set_amplitude(${amplitude})

documentation: |-
  Goes between the Modulator and a radio. It sends each frame as a burst, with a preamble, a number and probes of the channel around it, so that the OTFS Frame Receiver finds it at any delay.

  Amplitude: the root mean square for symbols of mean power 1. A frame that would be clipped is sent weaker, and the receiver undoes that.
  Radio's sample rate: None if the radio runs at the Link's sample_rate. Any other rate is reached by resampling.
  Length tag: set a USRP Sink's "TSB tag name" to the same. If it is empty, bursts are marked by tx_sob and tx_eob.
  Lead-in: zeros before each burst, such as 500 us, for a radio that is slow to start. A tx_time is still that of the preamble.
  Ports: a plain stream of single values, or one vector for each frame. By default they take the form of the ports that they are connected to.

  A frame's tags, such as tx_time, move to its burst.

file_format: 1
