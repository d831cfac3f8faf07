# The set-up of Fig. 9 in Bemani, Ksairi and Kountouris, "Affine Frequency Division Multiplexing for
# Next Generation Wireless Communications", IEEE Trans. Wireless Commun., 2023.
# Each waveform sends one block of 256 cells under one prefix.
title: 256 cells, three Rayleigh paths with Doppler shifts of up to 2 bins
delay_bins: 16
doppler_bins: 16
guard: rcp
guard_len: 2
pilots: none
header: no
channel:
  - {delay_bins: 0, max_doppler_bins: 2}
  - {delay_bins: 1, max_doppler_bins: 2}
  - {delay_bins: 2, max_doppler_bins: 2}

waveform: [ofdm, ocdm, otfs, "afdm:c1=7/512:c2=1/131072"]
mcs: qpsk
detector: mmse
csi: ideal
snr: [10, 15, 20]
frames: 3000
panels: ber

# From a third party's reproduction of that figure, with 3000 frames a point.
references:
  Reference, OFDM: {10: 3.16e-2, 15: 6.44e-3, 20: 8.79e-4}
  Reference, OCDM: {10: 3.06e-2, 15: 5.65e-3, 20: 6.44e-4}
  Reference, OTFS: {10: 2.87e-2, 15: 4.29e-3, 20: 2.56e-4}
  Reference, AFDM: {10: 2.87e-2, 15: 4.27e-3, 20: 2.66e-4}
