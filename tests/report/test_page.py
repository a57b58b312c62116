"""The page, the verdict and the tables say what happened, in words, for any kind of pair."""

import base64
import copy
import html
import io
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread
from support import MS_RANGES, PairFiles, observe_hs, observe_ms, truth

from hsmsfuse.report import charts, maps, page
from hsmsfuse.report.meanings import explained
from hsmsfuse.report.pictures import Stretch, stretched
from hsmsfuse.report.tables import check_rows, quality_rows, result_rows, sensor_rows
from hsmsfuse.report.text import as_text, ranges
from hsmsfuse.report.verdict import verdict
from hsmsfuse.sensors.geometry import Warp

SCENE = truth().having(data=truth().data[:, :64, :80])
CLOUD = np.s_[20:44, 8:36]
QUICK = {"iterations": 0, "denoise": "off"}


def fused(folder, hs, ms, **settings):
    """Runs the command, and keeps the preview that its page was made from."""
    pair, previews, scene_page = PairFiles.write(folder, hs, ms), [], page.scene_page
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "scene_page", lambda *given: previews.append(given[2]) or scene_page(*given))
        terminal = pair.fuse("--html", **QUICK | settings).stdout
    source = (folder / "out.report.html").read_text()
    return SimpleNamespace(pair=pair, preview=previews[0], terminal=terminal, source=source, text=html.unescape(source))


def pictures(run, caption):
    found = re.findall(f'base64,([^"]+)" alt="{caption}"', run.text)
    return [imread(io.BytesIO(base64.b64decode(one))) for one in found]


@pytest.fixture(scope="module")
def cloudy(tmp_path_factory):
    """The MS has other units than the HS, and the scene takes several tiles."""
    ms = observe_ms(SCENE).data
    ms[:, *CLOUD] = 3
    ms = SCENE.having(data=1000 * ms + 50, wavelengths=None)
    return fused(tmp_path_factory.mktemp("cloudy"), observe_hs(SCENE), ms, tile_size=48)


@pytest.fixture
def report(cloudy):
    """That of a faultless run, to be altered."""
    report = cloudy.pair.report | {"warnings": []}
    report["quality"] |= {"guide_weight": 1.0, "over_cubic": 0.3}
    report["sensors"] |= {
        "disagreeing_share": 0.0,
        "model_error": 0.0,
        "local_shift": {"rms": 0.0, "most": 0.0},
        "jitter": {"shift": 0.0, "blur": 0.0},
        "hs_groups": [],
        "ms_band_shifts": [[0.0, 0.0]] * 4,
        "ms_tone": 1.0,
        "haze": False,
    }
    return report


def test_the_page_and_the_terminal_open_with_the_reports_verdict(cloudy):
    given = cloudy.pair.report["verdict"]
    assert given["level"] == "check" and 'class="verdict warning"' in cloudy.source
    for text, first_figure in [(cloudy.text, "<table"), (cloudy.terminal, "Predicted RMSE")]:
        for sentence in [given["summary"], *given["reasons"]]:
            assert text.count(sentence) == 1 and text.index(sentence) < text.index(first_figure)


def test_the_preview_holds_the_files_own_pixels(cloudy):
    view = cloudy.preview.overview
    np.testing.assert_allclose(view.fused, cloudy.pair.result.data[view.hs_bands].transpose(1, 2, 0), rtol=1e-6)
    assert (view.ms[CLOUD] == 3050).all()
    assert view.weight[CLOUD].mean() < 0.1 and view.weight[:, 60:].mean() > 0.9
    assert view.weight.mean() == pytest.approx(cloudy.pair.report["quality"]["guide_weight"], abs=1e-4)


def test_each_colour_is_shown_by_an_ms_band_within_one_hs_band_of_it(cloudy):
    true, near, short = cloudy.preview.composites
    assert true.ms_bands.tolist() == [2, 1, 0] and short.ms_bands.tolist() == [3, 3, 3]
    for wavelength, band in zip(SCENE.wavelengths[near.hs_bands], near.ms_bands):
        assert MS_RANGES[band][0] - 40 < wavelength < MS_RANGES[band][1] + 40
    assert all(f"<h2>{title}</h2>" in cloudy.text for title in ("True colour", "Near infrared", "Short-wave infrared"))


def test_the_three_images_look_alike_beside_a_white_cloud(cloudy):
    hs, ms, cube = (pictures(cloudy, caption)[0][..., :3] for caption in ("HS", "MS", "Fused"))
    assert ms[CLOUD].min() == 1 and cube[CLOUD].mean() < 0.7
    levels = [image[:, 48:].mean() for image in (hs, ms, cube)]
    assert min(levels) > 0.25 and np.ptp(levels) < 0.06


def test_a_cloud_in_both_images_does_not_black_out_the_ground():
    ground = np.random.default_rng(0).uniform(0.02, 0.1, (700, 3))
    assert np.median(Stretch.of(np.r_[ground, np.full((300, 3), 0.9)])(ground)) > 0.25


def test_the_shading_lies_on_the_covered_bands_and_stops_at_a_gap():
    centres = [*range(400, 520, 10), *range(900, 960, 10)]
    observed = [centre in (410, 420, 510, 900) for centre in centres]
    inputs = {"hs": {"wavelengths": centres[::-1], "bands": len(centres)}}
    bands = charts.BandAxis({"inputs": inputs, "quality": {"by_band": {"observed": observed[::-1]}}})
    spans = []
    bands.shade_observed(SimpleNamespace(patches=[], axvspan=lambda *span, **style: spans.append(span)))
    assert spans == [(405, 425), (505, 515), (895, 905)]


def test_the_local_shift_is_mapped_where_it_lies(cloudy):
    def with_warp(warp):
        preview, sensors = copy.copy(cloudy.preview), cloudy.preview.scene.sensors
        registration = replace(sensors.registration, geometry=replace(sensors.geometry, warp=warp))
        preview.scene = replace(preview.scene, sensors=replace(sensors, registration=registration))
        return preview

    nodes = np.zeros((2, 2, 2))
    nodes[:, 1, 0] = 1  # down by one MS pixel at HS column 20, which is MS column 81.5
    preview = with_warp(Warp(nodes, (0, 0), 20))
    np.testing.assert_allclose(maps.local_shift(preview)[30, [21, 61]], [[0.244, 0], [0.744, 0]], atol=0.01)
    assert maps.maps(preview)[-1].caption == "Local shift" and maps.local_shift(with_warp(None)) is None


def test_a_chart_needs_more_than_one_point(cloudy, report):
    def captions(objective):
        return [one.caption for one in charts.estimate_charts(report | {"objective": objective}, cloudy.preview)]

    assert "Objective" in captions([2.0, 1.0]) and "Objective" not in captions([2.0])


def test_a_pan_guide_with_gaps_and_two_bands_without_wavelengths(tmp_path):
    scene = SCENE.having(data=SCENE.data[[3, 12]], wavelengths=None)
    pan = scene.data.mean(0, keepdims=True)
    pan[:, :10, :12] = np.nan
    run = fused(tmp_path, observe_hs(scene), scene.having(data=pan))
    ms, cube = (pictures(run, caption)[0] for caption in ("MS", "Fused"))
    assert (ms[..., 0] == ms[..., 2]).all() and ms[..., 0].std() > 0.1
    assert not cube[:10, :12, 3].any() and cube[10:, :, 3].all()
    assert " nm" not in re.sub('base64,[^"]+', "", run.text) and "infrared" not in run.text
    assert all(np.isfinite(image).all() for image in stretched(run.preview, run.preview.crop, *run.preview.composites))


def test_a_photo_whose_bands_are_too_alike_to_place_is_shown_in_its_own_colours(tmp_path):
    visible = SCENE.data[SCENE.wavelengths < 700]
    photo = 0.9 * visible.mean(0) + 0.1 * visible[[-1, len(visible) // 2, 0]]
    run = fused(tmp_path, observe_hs(SCENE), SCENE.having(data=photo, wavelengths=None))
    true, near, _ = run.preview.composites
    assert true.ms_bands.tolist() == [0, 1, 2] and len(set(near.ms_bands)) == 1


def test_covered_bands_are_counted_among_those_in_use(report):
    report["inputs"]["hs"] |= {"bands": 4, "unused_bands": [2]}
    for observed, shown in [([True, False, True, False], "2 of 3"), ([False] * 4, "unknown")]:
        report["quality"]["by_band"]["observed"] = observed
        assert dict(quality_rows(report))["Bands covered"] == shown


def test_every_degradation_has_a_row_and_a_meaning_and_only_if_it_was_found(report):
    usual = dict(sensor_rows(report))
    assert usual["Local shift"] == "none found" and usual["Unexplained variance"].startswith("0.000")
    report["sensors"] |= {
        "local_shift": {"rms": 0.5, "most": 1.25},
        "jitter": {"shift": 0.29, "blur": 0.0},
        "hs_groups": [{"bands": [5, 6, 7, 9], "offset": [0.3, -0.001], "widening": 0.0}],
        "ms_band_shifts": [[0, 0], [0, -0.4], [0, 0], [0, 0]],
        "ms_groups": [{"bands": [3], "factor": [2.0, 2.0], "upsampled": True}],
        "ms_tone": 2.2,
        "haze": True,
    }
    rows = explained(sensor_rows(report))
    assert {label: value for label, value, _ in rows if usual.get(label) != value} == {
        "Local shift": "0.50 MS pixels RMS, 1.25 at most",
        "Jitter": "moves of 0.29 HS pixels",
        "HS band group": "bands 5-7, 9: 0.30 rows, 0.00 columns of the HS",
        "MS band shift": "band 2: 0.00 rows, -0.40 columns of the MS",
        "Coarser MS bands": "band 3: pixels 2 times as large, upsampled in the file",
        "MS tone": "radiance is the value to the power 2.20",
        "Haze": "found, and taken out of the MS",
    }
    assert len(rows) == len(usual) + 6 and all(meaning for *_, meaning in rows)


def test_what_was_not_found_reads_as_assumed_and_a_products_curves_as_its_own(report):
    report["sensors"] |= {"matched": False, "assumed": ["shift", "psf"], "estimated": [], "srf_bands": ["B2", "B3"]}
    rows = dict(sensor_rows(report))
    assert all("(assumed)" in rows[label] for label in ("Shift", "Local shift", "PSF"))
    assert rows["Spectral response"] == "the product's own; curves B2, B3"
    report["settings"] |= {"srf": "curves.csv", "local_shift": False}
    rows = dict(sensor_rows(report))
    assert (rows["Spectral response"], rows["Local shift"]) == ("given; curves B2, B3", "not looked for")


def test_walds_figures_never_come_without_their_limit(report):
    assert "flatters" not in as_text(result_rows(report))
    report["wald"] = {"fused": {"rmse": 1, "sam": 1}, "cubic": {"rmse": 2, "sam": 2}}
    assert "flatters" in as_text(result_rows(report))
    assert ["flatters" in meaning for label, _, meaning in explained(check_rows(report)) if "Wald" in label] == [1, 1]


@pytest.mark.parametrize(
    ("changes", "level"),
    [
        ({}, "good"),
        ({"quality": {"guide_weight": 0.8}}, "check"),
        ({"quality": {"guide_weight": 0.4}}, "poor"),
        ({"quality": {"over_cubic": None}}, "check"),
        ({"quality": {"over_cubic": 0.8}}, "check"),
        ({"quality": {"over_cubic": 1.0}}, "poor"),
        ({"sensors": {"model_error": 0.2}}, "check"),
        ({"sensors": {"matched": False}}, "poor"),
        ({"sensors": {"disagreeing_share": 0.02}}, "good"),
        ({"sensors": {"disagreeing_share": 0.02}, "settings": {"fallback": False}}, "check"),
        ({"sensors": {"disagreeing_share": 0.6}, "settings": {"fallback": False}}, "poor"),
    ],
)
def test_the_verdicts_level(report, changes, level):
    assert verdict(report | {key: report[key] | part for key, part in changes.items()})["level"] == level


def test_a_reference_that_belies_the_expected_error_is_a_doubt(report):
    expected = report["quality"]["expected_rmse"]
    levels = [verdict(report | {"metrics": {"rmse": times * expected}})["level"] for times in (1.5, 3)]
    assert levels == ["good", "check"]


def test_ranges():
    assert ranges([9, 1, 2, 3, 5, 10]) == "1-3, 5, 9-10"
