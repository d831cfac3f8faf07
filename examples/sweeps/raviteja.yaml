# The set-up of Fig. 9 in Raviteja, Phan and Hong, "Embedded Pilot-Aided Channel Estimation for OTFS
# in Delay-Doppler Channels", IEEE Trans. Veh. Technol., 2019. Their pulses are ideal, and ours
# rectangular under a prefix.
delay_bins: 512
doppler_bins: 128
guard_len: 20
spacing: 15k
channel: eva
carrier: 4G
speed: 120
whole_delays: yes
header: no
pilots: impulse:guard=20

mcs: qpsk
detector: mp
estimator: threshold
csi: [ideal, estimated]
pilot_snr: [40, 50]
snr: [10, 15]
frames: 1000  # a few deep fades make most of the errors at 15 dB
panels: ber

# Read from the paper's plot.
references:
  Published, known channel: {10: 1.51e-2, 15: 2.57e-4}
  Published, pilot at 50 dB: {10: 1.34e-2, 15: 3.31e-4}
  Published, pilot at 40 dB: {10: 2.37e-2, 15: 2.15e-3}
