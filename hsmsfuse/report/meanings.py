"""What each figure of the tables means, and what is normal, by its label."""

from hsmsfuse.report.text import Rows
from hsmsfuse.report.verdict import LARGE_MODEL_ERROR

_MEANINGS = {
    "Sharpened": "The MS's mean weight over the scene. Near 100% is normal; cloud and changed ground lower it.",
    "Predicted RMSE": (
        "The RMSE as predicted from the pair itself, in the cube's units. 25% lower than with bicubic interpolation "
        "is a clear improvement."
    ),
    "Bands covered": "Those that an MS band sees, by its response. In the others, fine detail is inferred.",
    "Cloud or change": "Where the two images show different ground. 0% is normal for a clear pair of one day.",
    "HS residual": (
        "The written cube, degraded to the HS's resolution, against the HS. About 1 x the noise on an ideal "
        "pair, and rightly more otherwise: to fit each pixel of a real pair exactly would cause ringing."
    ),
    "MS residual": (
        "The written cube, as the MS would see it, against the MS once haze and cloud were taken out. Up to about 1 x "
        "the noise on an ideal pair; real pairs give more. It says nothing of bands that the MS lacks."
    ),
    "Bias": (
        "The distance between the cube's local mean spectrum and the HS's, over the HS's, in the most uniform third "
        "of the scene. Under 2% is normal."
    ),
    "HS stripes": "Gains or offsets along the lines that the detector's columns swept. Fusion would sharpen them.",
    "HS outliers": "Single wild values and dead columns. They were replaced by what the other bands predict.",
    "MS copies": "Bands that only repeat another, as an 8-bit picture beside the bands does. They were left out.",
    "MS saturation": "Values at the top of a band's range. They were estimated from the other bands and the HS.",
    "MS glint": "Texture in the MS where the HS is smooth, as waves give water. It was kept out of the cube.",
    "Unguided bands": "Bands that the MS does not predict, such as a thermal one. They get none of its texture.",
    "RMSE": "The RMS error against the reference, in the cube's units. Compare it with the predicted one.",
    "SAM (deg)": "The mean angle between the cube's spectra and the reference's. 0 is the same shape.",
    "UIQI": "How alike each band is to the reference's in mean, contrast and pattern. 1 is the same.",
    "ERGAS": "The error in percent of each band's mean, over the ratio of pixel sizes. 0 is the same.",
    "DD": "The mean absolute error against the reference. 0 is the same.",
    "PSNR (dB)": "Each band's peak over its error. Higher is better; 6 dB more is half the error.",
    "Wald RMSE": (
        "Both images were degraded, fused and scored against the real HS. It should be under bicubic's. "
        "Degrading averages away misregistration, jitter and the MS's fine-scale errors, so the test flatters real "
        "pairs: a failure counts, but a pass proves little."
    ),
    "Wald SAM (deg)": "The mean angle between spectra in the same test. It flatters real pairs likewise.",
    "Ratio": "MS pixels to an HS pixel, down and across, and the angle between the grids.",
    "Shift": "How far the HS lay from where its grid says. Up to an HS pixel or so is common between two sensors.",
    "Local shift": "The part of the shift that varies over the scene. None on an ideal pair; real pairs have some.",
    "Jitter": (
        "Each HS pixel's own move and change of PSF, as resampling from a swath leaves them. Nearest-neighbour "
        "resampling moves pixels by 0.29."
    ),
    "HS band group": "Bands that are offset from the rest, as a second detector's do. They were co-registered.",
    "MS band shift": "A band of the MS that lay off the others. It was co-registered.",
    "Coarser MS bands": "They guide the cube too, but hold less detail than the MS's finest bands.",
    "MS tone": "The MS is not linear in light, as is normal for an RGB camera. It was made linear.",
    "Haze": "A smooth difference in brightness between the images. The cube keeps the HS's.",
    "PSF": "An HS pixel's point spread function. A plain square has a sigma of 0.29 of the ratio; optics add to that.",
    "Spectral response": "The weights that make each MS band from the HS's bands.",
    "MS gain": "From the HS's units to the MS's. With known curves, near 1 if both are calibrated alike.",
    "MS offset": "What each MS band has on top of that. With known curves, near 0 if neither has more haze.",
    "HS signal to noise": "The median band's, and the range. 20 dB is noise of 10% of the signal, and 40 dB is 1%.",
    "MS signal to noise": "Likewise. The MS's noise limits how fine a detail the cube can take from it.",
    "Agreement": (
        "The R² of the high-passed, degraded MS on the HS, with cloud and change left out. Near 100% "
        "on an ideal pair, and over 70% on a good real one. Under 40% gives a warning."
    ),
    "Unexplained variance": (
        "The share of the high-pass variance in which the co-registered images still differ. 0 on an ideal pair, and "
        f"under {LARGE_MODEL_ERROR} on most satellite pairs."
    ),
}


def explained(rows: Rows) -> list[tuple[str, str, str]]:
    """Each row with its meaning. A row with no label continues the one above."""
    return [(label, value, _MEANINGS[label] if label else "") for label, value in rows]
