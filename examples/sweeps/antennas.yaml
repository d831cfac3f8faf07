# The set-up of hashimoto.yaml with a second antenna, for one stream and for two.
delay_bins: 256
doppler_bins: 14
guard_len: 17
spacing: 15k
channel: eva
carrier: 0.8G
speed: 500
rays: 1
mcs: 16qam-1/2

antennas: [1, 2]
streams: [1, 2]
detector: turbo
csi: estimated
snr: 6:2:16
frames: 300
errors: 50
