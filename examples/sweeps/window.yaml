# What a receive window does to the Doppler response, and what it does not do to the errors.
delay_bins: 64
doppler_bins: 64
guard_len: 12
spacing: 15k
channel: eva
carrier: 4G
speed: 500

window: [rect, tukey, hann, chebyshev]
mcs: qpsk
detector: mmse
csi: ideal
snr: 0:4:20
frames: 200
panels: [doppler, ber]
