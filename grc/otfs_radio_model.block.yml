id: otfs_radio_model
label: OTFS Radio Model
category: '[OTFS]'
flags: [python]

parameters:
- {id: sample_rate, label: Sample rate (Hz), dtype: real, default: samp_rate}
- {id: frequency_offset_hz, label: Frequency offset (Hz), dtype: real, default: '0'}
- {id: clock_offset_ppm, label: Clock offset (ppm), dtype: real, default: '0'}
- {id: linewidth_hz, label: Phase noise linewidth (Hz), dtype: real, default: '0'}
- {id: iq_imbalance_db, label: IQ imbalance (dB), dtype: real, default: '0'}
- {id: dc_offset, label: DC offset, dtype: real, default: '0'}
- {id: gain_db, label: Gain (dB), dtype: real, default: '0'}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: full_scale, label: Full scale, dtype: real, default: '1', hide: part}

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex}

asserts:
- "${ sample_rate > 0  # the sample rate must be above 0 }"
- "${ abs(frequency_offset_hz) <= sample_rate / 2  # the offset must lie within the sampled band }"
- "${ abs(clock_offset_ppm) <= 1e4  # give at most 10,000 ppm }"
- "${ 0 <= linewidth_hz <= sample_rate  # a linewidth cannot be negative }"
- "${ abs(iq_imbalance_db) <= 20  # give at most 20 dB }"
- "${ abs(dc_offset) <= 1  # full scale is 1 }"
- "${ abs(gain_db) <= 200  # give at most 200 dB }"
- "${ seed >= 0  # a seed cannot be negative }"
- "${ full_scale >= 1e-6  # full scale must be above 0 }"

templates:
  imports: from gnuradio import otfs
  make: >-
    otfs.radio_model(${sample_rate}, ${frequency_offset_hz}, ${clock_offset_ppm},
    ${linewidth_hz}, ${iq_imbalance_db}, ${dc_offset}, ${gain_db}, ${seed}, ${full_scale})
  callbacks:
  - set_frequency_offset_hz(${frequency_offset_hz})
  - set_clock_offset_ppm(${clock_offset_ppm})
  - set_linewidth_hz(${linewidth_hz})
  - set_iq_imbalance_db(${iq_imbalance_db})
  - set_dc_offset(${dc_offset})
  - set_gain_db(${gain_db})

documentation: |-
  What two real radios do to a signal. Zero turns each fault off. I and Q clip at full scale.

  Two B200s at 2.45 GHz may differ by 10 kHz and 4 ppm. A DC offset of 0.08 is 10 dB under the
  transmitter's default level.

file_format: 1
