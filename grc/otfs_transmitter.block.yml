id: otfs_transmitter
label: OTFS Transmitter
category: '[OTFS]'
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
- {id: amplitude, label: Amplitude, dtype: real, default: '0.25', hide: part}
- {id: length_tag, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {domain: message, id: in}
outputs:
- {domain: stream, dtype: complex}

asserts:
- "${ isinstance(link, otfs.Link)  # give an OTFS Link block's ID }"
- "${ link.payload_bytes(mcs) > 0  # give an MCS such as qpsk-1/2 that fits the grid }"
- "${ 1e-6 <= amplitude <= 0.35  # the amplitude must be above 0 and at most 0.35 }"

templates:
  imports: from gnuradio import otfs
  make: otfs.transmitter(${link}, ${mcs}, ${amplitude}, ${length_tag})
  callbacks:
  - set_mcs(${mcs})
  - set_amplitude(${amplitude})

documentation: |-
  Turns each PDU (up to 1 MiB) into one burst at link.sample_rate. Nothing is sent in between.

  In the USRP Sink, set "TSB tag name" to the length tag.
  MCS: the receiver learns it from each frame's header.
  Amplitude: root mean square. Set the power with the radio's gain instead.
  A PDU's metadata may hold its own mcs, and a tx_time.

file_format: 1
