# OTFS against OFDM as the speed grows, with a strong code and with a weak one.
# Both schemes carry three bits a symbol.
delay_bins: 256
doppler_bins: 14
guard_len: 17
spacing: 15k
channel: eva
carrier: 4G
rays: 16

waveform: [otfs, ofdm]
mcs: [64qam-1/2, 16qam-3/4]
detector: [one_tap, mmse, turbo]
turbo_rounds: 50  # so that both have converged
csi: estimated
speed: [0, 125, 250, 500, 750, 1000]
snr: 16
frames: 600
errors: 50
