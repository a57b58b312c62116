import re
from dataclasses import replace

import pytest
from support import ROOT

import hsmsfuse
from hsmsfuse import InputError
from hsmsfuse.base import resources
from hsmsfuse.base.config.keys import KEYS
from hsmsfuse.base.config.loading import load_config, parse_settings
from hsmsfuse.base.yaml_file import read_yaml


def load(folder, text, encoding="utf-8"):
    (folder / "config.yaml").write_text(text, encoding)
    return load_config(folder / "config.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "é.csv").touch()
    config = load(
        tmp_path, "Preset: PAPER\r\nlambda: 1e-3\r\nk:\t3\r\nmu: 2,5\r\nSRF: é.csv\r\nshift: off\r\n", encoding
    )
    assert (config.preset, config.lambda_, config.K, config.mu, config.shift) == ("paper", 0.001, 3, 2.5, (0, 0))
    assert (config.srf, config.solver) == (tmp_path / "é.csv", "salsa")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lamda: 5", "Did you mean 'lambda'"),
        ("solver: salza", "Did you mean 'salsa'"),
        ("K: 2\nK: 3", "line 2.*twice"),
        ("K: 2\nk: 3", "twice"),
        ("K: 2.5", "K: .*whole"),
        ("lambda: .nan", "lambda"),
        ("lambda: -1", "lambda"),
        ("K: 40\npatch_size: 6", "K: 40"),
        ("psf: {type: gaussian, sigam: 2}", "psf: .*'sigma'"),
        ("psf: {type: gaussian}", "psf: .*sigma"),
        ("psf: {type: gaussian, sigma: 1e9}", "sigma"),
        ("hs_bands: 0-5", "hs_bands"),
        ("hs_mask: nowhere.tif", "hs_mask: .*nowhere.tif"),
        ("- a", "set of lines"),
        ("snr_hs: " + "[" * 5000, "nested"),
        ("a: [", "not valid YAML"),
        ("#" * 2**21, "limit"),
        ("snr_hs: &a [1, *a]", "not valid YAML"),
        ("tile_size: 1e12", "tile_size"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_config_names_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        *[(f"shift={text}", (1, -2)) for text in ("1,-2", "1, -2", "1 -2", "1;-2", "(1, -2)", "[1,-2]", "1.0,-2.0")],
        ("shift=1,5; 2,5", (1.5, 2.5)),
        ("shift=1,05", (1.05, 1.05)),
        ("shift=1.5", (1.5, 1.5)),
        ("decimation=3,0", (3, 3)),
        ("snr_ms=30,35,40", (30, 35, 40)),
        ("bounds=100 200 300 400", (100, 200, 300, 400)),
        ("bounds=-1,2,3.5,4", (-1, 2, 3.5, 4)),
        ("lambda=0,5", 0.5),
    ],
)
def test_a_pair_or_a_list_may_be_typed_plainly(setting, value):
    assert load_config(parse_settings([setting])).plain()[setting.partition("=")[0]] == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        *[f"{key}: 1,2" for key in ("shift", "decimation", "sampling_offset", "snr_hs", "snr_ms")],
        "psf:\n type: gaussian\n sigma: 1,2",
        "psf: {type: gaussian, sigma: 1,2}",
        "srf:\n centres: 1,2\n fwhm: 0.1",
    ],
)
def test_a_comma_that_may_be_either_is_refused_with_the_form_to_use(tmp_path, text):
    with pytest.raises(InputError, match=r"\[1, 2\]"):
        load(tmp_path, text)


def test_set_wins_and_auto_takes_a_key_back(tmp_path):
    load(tmp_path, "subspace: 4\nsnr_ms: 30\npreset: paper")
    settings = parse_settings(["subspace=7", "snr_ms=auto", "psf={type: box, width: [3, 4]}", "solver=direct"])
    config = load_config(tmp_path / "config.yaml", settings)
    assert (config.subspace, config.snr_ms, config.psf.width, config.solver) == (7, None, (3, 4), "direct")


def test_the_shipped_configs_load_and_survive_a_round_trip():
    paths = sorted((ROOT / "configs").glob("*.yaml"))
    assert len(paths) == 4
    for config in map(load_config, paths):
        assert load_config(config.plain()) == replace(config, sources=())


def test_every_key_is_explained_with_its_default():
    assert set(read_yaml(ROOT / "configs/all-keys.yaml")) == set(KEYS)
    assert load_config(ROOT / "configs/all-keys.yaml").plain() == load_config().plain()
    assert set(KEYS) <= set(re.findall(r"`(\w+)`", (ROOT / "docs/configuration.md").read_text()))


def test_the_public_names():
    assert sorted(hsmsfuse.__all__) == [
        "InputError",
        "OutputError",
        "__version__",
        "extract",
        "fuse",
        "fuse_arrays",
        "fuse_xarray",
    ]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "max 100000", "a/b/memory.max": "1500000000"}),
        (
            "3:cpu,cpuacct:/a\n2:memory:/a",
            {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000", "cpu/a/cpu.cfs_quota_us": "100000"}
            | {"cpu/a/cpu.cfs_period_us": "100000", "memory/memory.limit_in_bytes": "1500000000"},
        ),
    ],
)
def test_container_limits_are_respected(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    assert resources.make_resources() == resources.Resources(1, 1_200_000_000)


@pytest.mark.parametrize(
    ("workers", "total", "free", "budget"),
    [(2, 64, 60, 2), (16, 64, 60, 16), (64, 64, 50, 40), (16, 64, 1, 2), (8, 2, 2, 1.6)],
)
def test_the_default_budget_grows_with_the_workers_as_far_as_memory_is_free(monkeypatch, workers, total, free, budget):
    monkeypatch.setattr(resources, "_machine_memory", lambda: (total * 10**9, free * 10**9))
    monkeypatch.setattr(resources, "_limits", lambda *names: [])
    assert resources.make_resources(workers) == resources.Resources(workers, budget * 10**9)


def test_memory_sizes():
    assert [resources.parse_memory(size) for size in ("2G", "1.5 GB", "1GiB", 10**9)] == [2e9, 1.5e9, 2**30, 1e9]
    with pytest.raises(InputError, match="memory"):
        resources.parse_memory("2")
