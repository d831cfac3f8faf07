# The set-up of Fig. 3 in Hashimoto, Osawa, Yamazaki and Ibi, "Channel Estimation and Equalization
# for CP-OFDM-based OTFS in Fractional Doppler Channels", arXiv:2010.15396.
delay_bins: 256
doppler_bins: 14
guard_len: 17
spacing: 15k
channel: eva
carrier: 0.8G
speed: 500
rays: 1
mcs: 16qam-1/2

detector: [mmse, turbo]
csi: [ideal, estimated]
snr: [12, 13, 14, 15, 16, 16.5, 17.5, 18, 20]
frames: 10k
errors: 200

# Their block error rates, with the LTE turbo code.
references:
  Hashimoto et al., known channel:
    {12: 0.3018, 14: 0.1284, 16: 0.0412, 18: 0.0110, 20: 0.0019, 22: 0.0004}
  Hashimoto et al., estimated, MMSE:
    {12: 0.3364, 14: 0.1538, 16: 0.0542, 18: 0.0145, 20: 0.0033, 22: 0.0008}
