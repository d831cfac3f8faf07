# The set-up of Fig. 2 in Ramachandran and Chockalingam, "MIMO-OTFS in High-Doppler Fading Channels:
# Signal Detection and Channel Estimation", arXiv:1805.02209. It does not state its paths' powers:
# equal ones fit its curves, with the SNR as the total power at each antenna.
delay_bins: 32
doppler_bins: 32
guard: rcp
guard_len: 5
pilots: none
header: no
channel:
  - {delay_bins: 1, doppler_bins: 0}
  - {delay_bins: 2, doppler_bins: 1}
  - {delay_bins: 3, doppler_bins: 2}
  - {delay_bins: 4, doppler_bins: 3}
  - {delay_bins: 5, doppler_bins: 4}

antennas: [1, 2]
streams: [1, 2]
mcs: bpsk
detector: ep
csi: ideal
snr: [6, 10]
frames: 300
panels: ber

# With message passing, read from the paper's plot.
references:
  Published, 1 RX, 1 TX: {6: 1.62e-2, 10: 2.00e-3}
  Published, 2 RX, 2 TX: {6: 9.01e-3, 10: 2.22e-4}
