# OTFS against OFDM in a fast train, simulated and then measured:
#     gr_otfs ber measure.yaml --whole-link
#     gr_otfs measure both measure.yaml --usrp virtual --freq 2.45G --out run.html
title: OTFS against OFDM at 500 km/h
preset: b200
waveform: [otfs, ofdm]
mcs: [qpsk-uncoded, 16qam-3/4]
channel: eva
speed: 500
snr: [12, 16, 20]
frames: 32
