# Every key, at its default. `auto` leaves a key to the files, the data or the preset.
# Paths are relative to this file. A pair is [rows, columns]; one number serves for both.

preset: auto            # auto or paper: the defaults of the method's keys below. With no preset, a config that
                        # gives lambda, mu and K is the paper's.

# Reading the inputs
hs_bands: auto          # band numbers from 1, such as [1-90, 100-180]; the output has just these
ms_bands: auto
ms_combine: auto        # stack or mosaic: whether several MS inputs are bands of one scene, or scenes
hs_variable: auto       # the array of a NetCDF, HDF5 or MATLAB file, or the asset of a STAC item
ms_variable: auto
hs_axes: auto           # that array's axes, such as [rows, columns, bands]
ms_axes: auto
hs_flags: auto          # off leaves out a product's own fill and cloud flags
ms_flags: auto
hs_mask: auto           # a raster in which 0 or nodata marks a gap, or an agency's file of flags
ms_mask: auto
hs_mask_values: auto    # the mask's values that mark bad pixels
ms_mask_values: auto
hs_mask_bits: auto      # or its bits, counted from 0
ms_mask_bits: auto
hs_nodata: auto         # a stored value that marks a gap, besides any that the file declares
ms_nodata: auto
wavelengths: auto       # a table with a row for each band of the HS file: centre, and perhaps FWHM; or a list
bounds: auto            # [left, bottom, right, top] in the MS's CRS: fuse only this area
output_bands: auto      # write only these, such as [10, 50-52, 865 nm, 2000-2400 nm]; all are still fused

# The sensors. Whatever is left at auto is estimated.
srf: auto               # a matrix or curve file, a sensor such as sentinel-2a, or {centres: [..], fwhm: [..]}
srf_bands: auto         # which curves, in the order of the MS bands, such as [B2, B3, B4, B8]
psf: auto               # in MS pixels: {type: gaussian, sigma: 2, size: 5}, {type: box, width: 4},
                        # {type: mtf, nyquist: 0.3} or {type: kernel, file: psf.csv}
decimation: auto        # HS pixel size over MS pixel size; checked against the files
sampling_offset: auto   # without georeferencing: the MS pixel at the centre of the first HS pixel, from 0
boundary: open          # cyclic is for simulated pairs whose PSF wraps round
shift: auto             # off, or the HS's true position less its stated one, in MS pixels
max_shift: 4            # HS pixels that the search for the shift covers each way, up to 12
local_shift: auto       # the shift that varies over the scene, and each pixel's jitter; on unless shift is set
band_shifts: auto       # detectors of the HS, and bands of the MS, that lie off the rest; on unless shift is set
snr_hs: auto            # dB: one number, or one for each band
snr_ms: auto
mismatch: refuse        # warn fuses a pair even if its images, or its srf, plainly disagree

# The method                                              auto preset      paper preset
subspace: auto          # components, up to 128           from the data    5, or 10 with SWIR
whiten: auto            # centre, and weight by noise     true             false
denoise: auto           # denoise the MS by patch         true             false
rough: auto             # the injection coefficients      adaptive         hardie
prior: auto             # of the U step                   field            patches
lambda: auto            # weight of the prior; 0: none    1                25
patch_size: auto        # pixels, 2 to 16                 by MS bands      6
atoms: auto             # up to 2048                      up to 32 groups  256
K: auto                 # most atoms in a patch           by the noise     4
iterations: auto        # U steps; may be 0               1                2 to 5, by the objective
solver: auto            # of the U step                   direct           salsa
mu: auto                # SALSA's penalty                 from the data    from the data
remainder: auto         # restore what the HS resolved    true             false
whole_residual: auto    # and its noise, for detectors    false            false
artefacts: auto         # remove stripes, wild values...  true             false
model_error: auto       # HS-MS residual and haze         true             false
fallback: auto          # set cloud and change aside      true             false

tile_size: auto         # MS pixels, rounded up to a multiple of 16; by default from the memory budget
