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
- {id: backoff_db, label: Amplifier back-off (dB), dtype: raw, default: None, hide: part}
- {id: tone_db, label: Tone (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: tone_hz, label: Tone frequency (Hz), dtype: real, default: '0', hide: part, category: Interference}
- {id: band_db, label: Band noise (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: band_hz, label: Band centre (Hz), dtype: real, default: '0', hide: part, category: Interference}
- {id: band_width_hz, label: Band width (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: band_duty, label: Band's share of the time, dtype: real, default: '1', hide: part, category: Interference}
- {id: pulse_db, label: Pulses (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: pulse_duty, label: Pulses' share of the time, dtype: real, default: '0.03', hide: part, category: Interference}
- {id: on_time_s, label: Pulse or band on for (s), dtype: raw, default: None, hide: part, category: Interference}
- {id: signal_level, label: Signal level, dtype: real, default: '0.25', hide: part}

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
- "${ backoff_db is None or abs(backoff_db) <= 100  # give None, or at most 100 dB }"
- "${ tone_db is None or abs(tone_db) <= 100  # give None, or at most 100 dB }"
- "${ band_db is None or abs(band_db) <= 100  # give None, or at most 100 dB }"
- "${ pulse_db is None or abs(pulse_db) <= 100  # give None, or at most 100 dB }"
- "${ abs(tone_hz) <= sample_rate / 2  # the frequency must lie within the sampled band }"
- "${ abs(band_hz) <= sample_rate / 2  # the frequency must lie within the sampled band }"
- "${ 0 <= band_duty <= 1  # a share lies from 0 to 1 }"
- "${ 0 <= pulse_duty <= 1  # a share lies from 0 to 1 }"
- "${ band_width_hz is None or sample_rate / 200 <= band_width_hz <= sample_rate  # give None, or 1/200 to all of the sample rate }"
- "${ on_time_s is None or on_time_s * sample_rate >= 1  # give None, or at least one sample's time }"
- "${ signal_level >= 1e-6  # the level must be above 0 }"

templates:
  imports: from gnuradio import otfs
  make: >-
    otfs.radio_model(${sample_rate}, ${frequency_offset_hz}, ${clock_offset_ppm},
    ${linewidth_hz}, ${iq_imbalance_db}, ${dc_offset}, ${gain_db}, ${seed}, ${full_scale},
    backoff_db=${backoff_db}, tone_db=${tone_db}, tone_hz=${tone_hz},
    band_db=${band_db}, band_hz=${band_hz}, band_width_hz=${band_width_hz},
    band_duty=${band_duty}, pulse_db=${pulse_db}, pulse_duty=${pulse_duty},
    on_time_s=${on_time_s}, signal_level=${signal_level})
  callbacks:
  - set_frequency_offset_hz(${frequency_offset_hz})
  - set_clock_offset_ppm(${clock_offset_ppm})
  - set_linewidth_hz(${linewidth_hz})
  - set_iq_imbalance_db(${iq_imbalance_db})
  - set_dc_offset(${dc_offset})
  - set_gain_db(${gain_db})
  - set_backoff_db(${backoff_db})
  - set_tone_db(${tone_db})
  - set_tone_hz(${tone_hz})
  - set_band_db(${band_db})
  - set_band_hz(${band_hz})
  - set_band_width_hz(${band_width_hz})
  - set_band_duty(${band_duty})
  - set_pulse_db(${pulse_db})
  - set_pulse_duty(${pulse_duty})
  - set_on_time_s(${on_time_s})

documentation: |-
  What two real radios do to a signal. Zero turns each fault off. I and Q clip at full scale.

  Two B200s at 2.45 GHz may differ by 10 kHz and 4 ppm. A DC offset of 0.08 is 10 dB under the
  transmitter's default level.

  Back-off and interferers are in dB to the signal level, and None turns each off. The amplifier
  compresses at a back-off under 10 dB. A strong interferer clips unless you lower the gain. By
  default the band is a sixteenth of the sample rate wide, and a pulse lasts 64 samples.

file_format: 1
