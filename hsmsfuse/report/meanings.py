"""What each figure of the tables means, and what is normal, by its label."""

from hsmsfuse.report.text import Rows

_MEANINGS = {
    "Sharpened": "The MS's mean weight over the scene. Near 100% is normal; cloud and changed ground lower it.",
    "Expected error": (
        "The RMS error that the pair itself foretells, in the cube's units. Under 0.75 of cubic upsampling's is a "
        "clear gain, and near 1 is none."
    ),
    "Bands covered": "Those that an MS band sees, by its response. In the others, fine detail is inferred.",
    "Cloud or change": "Where the two images show different ground. 0% is normal for a clear pair of one day.",
    "HS residual": (
        "The cube, reduced again, against the HS. About 1 x the noise if the model error is 0, and rightly more "
        "otherwise: a cube that fitted a flawed pair exactly would copy its flaws."
    ),
    "MS residual": (
        "The cube, as the MS would see it, against the MS once haze and cloud were taken out. Up to about 1 x the "
        "noise on a flawless pair; real pairs give more. It says nothing of bands that the MS lacks."
    ),
    "RMSE": "The RMS error against the reference, in the cube's units. Compare it with the expected error.",
    "SAM (deg)": "The mean angle between the cube's spectra and the reference's. 0 is the same shape.",
    "UIQI": "How alike each band is to the reference's in mean, contrast and pattern. 1 is the same.",
    "ERGAS": "The error in percent of each band's mean, over the ratio of pixel sizes. 0 is the same.",
    "DD": "The mean absolute error against the reference. 0 is the same.",
    "PSNR (dB)": "Each band's peak over its error. Higher is better; 6 dB more is half the error.",
    "Wald RMSE": (
        "Both images were reduced, fused and scored against the real HS. It should be under cubic upsampling's. "
        "Reducing averages away misregistration, jitter and the MS's fine-scale flaws, so the test flatters real "
        "pairs: a failure counts, but a pass proves little."
    ),
    "Wald SAM (deg)": "The mean angle between spectra in the same test. It flatters real pairs likewise.",
    "Ratio": "MS pixels to an HS pixel, down and across, and the angle between the grids.",
    "Shift": "How far the HS lay from where its grid says. Up to an HS pixel or so is common between two sensors.",
    "Local shift": "The part of the shift that varies over the scene. None on a flawless pair; real pairs have some.",
    "Jitter": (
        "Each HS pixel's own move and change of blur, as resampling from a swath leaves them. Nearest-neighbour "
        "resampling moves pixels by 0.29."
    ),
    "HS band group": "Bands that look at other ground than the rest, as a second detector's do. They were aligned.",
    "MS band shift": "A band of the MS that lay off the others. It was aligned.",
    "Coarser MS bands": "They guide the cube too, but hold less detail than the MS's finest bands.",
    "MS tone": "The MS is not linear in light, as is normal for a photo. It was made linear.",
    "Haze": "A smooth difference in brightness between the images. The cube keeps the HS's.",
    "Blur": "The deviation of an HS pixel's footprint. A plain square has 0.29 of the ratio, and optics add to that.",
    "Spectral response": "The weights that make each MS band from the HS's bands.",
    "MS gain": "From the HS's units to the MS's. With known curves, near 1 if both are calibrated alike.",
    "MS offset": "What each MS band has on top of that. With known curves, near 0 if neither has more haze.",
    "HS signal to noise": "The median band's, and the range. 20 dB is noise of 10% of the signal, and 40 dB is 1%.",
    "MS signal to noise": "Likewise. The MS's noise limits how fine a detail the cube can take from it.",
    "Agreement": (
        "How much of the MS's detail the HS explains, at the HS's scale and with cloud and change left out. Near 100% "
        "on a flawless pair, and over 70% on a good real one. Under 40% gives a warning."
    ),
    "Model error": (
        "The share of the detail's variance in which the aligned images still differ. 0 on a flawless pair, about "
        "0.03 after bilinear and 0.35 after nearest-neighbour resampling, 0.05 to 0.14 on real satellite pairs, and "
        "0.2 to 0.8 for an aircraft with a photo."
    ),
}


def explained(rows: Rows) -> list[tuple[str, str, str]]:
    """Each row with its meaning. A row with no label continues the one above."""
    return [(label, value, _MEANINGS[label] if label else "") for label, value in rows]
