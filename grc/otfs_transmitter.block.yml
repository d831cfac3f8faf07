# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_transmitter
label: OTFS Transmitter
category: '[OTFS]/Packets'
flags: [throttle, python]  # its messages set the pace

parameters:
- {id: link, label: Link, dtype: raw, default: link}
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
- {id: amplitude, label: Amplitude, dtype: real, default: '0.25', hide: part}
- id: sample_rate
  label: Radio's sample rate
  dtype: string
  default: None
  hide: ${ 'part' if sample_rate == 'None' else 'none' }
- id: fill_idle
  label: Between bursts
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Nothing, Zeros]
  hide: ${ 'none' if fill_idle == 'True' else 'part' }
- id: length_tag
  label: Length tag
  dtype: string
  default: packet_len
  hide: ${ 'all' if fill_idle == 'True' else 'part' }
- id: lead_in_s
  label: Lead-in (s)
  dtype: string
  default: '0'
  hide: ${ 'part' if lead_in_s == '0' else 'none' }

inputs:
- {domain: message, id: in}
outputs:
- {domain: stream, dtype: complex, multiplicity: "${ getattr(link, 'streams', 1) }"}

asserts:
- ${ otfs_grc.check_link(link) }
- >-
  ${ otfs_grc.require(lambda: link.payload_bytes(mcs) > 0,
  "MCS: give an MCS such as qpsk-1/2 that fits the grid") }
- >-
  ${ otfs_grc.require(lambda: 1e-6 <= amplitude <= 0.35,
  "Amplitude: the amplitude must be above 0 and at most 0.35") }
- >-
  ${ otfs_grc.require(lambda: 0 <= otfs_grc.number(lead_in_s, 's') <= 1,
  "Lead-in (s): give 0 to 1 second, such as 500 us") }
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
    <% from gnuradio.otfs.companion.code import number_code %><% from gnuradio.otfs.companion.radios import clock_code %>otfs.transmitter(${link}, ${mcs}, ${amplitude}, ${length_tag},
    sample_rate=${number_code(sample_rate, 'S/s')}, clock=${clock_code(link, fill_idle)}, fill_idle=${fill_idle},
    lead_in_s=${number_code(lead_in_s, 's')})
  callbacks:
  - check_unchanged(${link})
  - set_mcs(${mcs})
  - set_amplitude(${amplitude})

documentation: |-
  Turns each PDU, of up to 1 MiB, into one burst. For a file or another stream of bytes, use the OTFS Stream Transmitter.

  MCS: the modulation and code rate. The receiver learns it from each frame's header.
  Amplitude: the signal's root mean square, where full scale is 1. Set the power with the radio's gain instead.
  Radio's sample rate: None if the radio runs at the Link's sample_rate. Any other rate is reached by resampling.
  Between bursts: Nothing suits a USRP Sink; set its "TSB tag name" to the Length tag. Zeros suits Pluto, HackRF, LimeSDR and bladeRF sinks, and adds 0.1 s of delay.
  Lead-in: zeros before each burst, such as 500 us, for a radio that is slow to start. A tx_time is still that of the preamble.

  A Link of two streams gives two outputs. If they lead to a USRP Sink, its clock times every burst, so that both channels start together.

  A PDU's metadata may hold its own mcs, and for a USRP Sink tx_time, tx_freq and tx_command.

file_format: 1
