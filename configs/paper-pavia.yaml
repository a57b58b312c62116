# Wei et al. 2015, first experiment: ROSIS over Pavia (93 bands) with an IKONOS-like guide.
preset: paper
# The nominal IKONOS bands. Name a file of the measured curves instead, if the pair was made with those.
srf: {centres: [480, 551, 665, 805], fwhm: [71, 89, 66, 96]}
psf: {type: gaussian, sigma: 2.5, size: 5}
decimation: 4
boundary: cyclic
shift: off
snr_ms: 30
# 35 dB for the first 43 bands, and 30 dB for the last 50.
snr_hs: [35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35,
  35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 35, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30,
  30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30, 30,
  30, 30, 30, 30, 30, 30, 30, 30, 30, 30]
subspace: 5
lambda: 25
patch_size: 6
atoms: 256
K: 4
