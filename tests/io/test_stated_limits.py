"""Each limit that the manual states admits its own value and refuses the next. The large ones are lowered first."""

import zipfile

import numpy as np
import openpyxl
import pytest
from stand_ins import CUBE, assert_holds, hdf5, layer, load
from support import ROOT

from hsmsfuse import InputError
from hsmsfuse.base import text, yaml_file
from hsmsfuse.base.config import parsers
from hsmsfuse.batch import manifest
from hsmsfuse.io.rasters import blocks, containers, entries, markup, opening, stored
from hsmsfuse.io.tables import sheets

MB = 2**20


def test_the_manual_states_the_limits_that_hold():
    stated = (ROOT / "docs/inputs.md").read_text().partition("## Limits")[2]
    for words in [
        f"{stored.MAX_SIDE:,} pixels a side, {parsers.MAX_BANDS} bands",
        f"and {blocks.MAX_BLOCK_BYTES / 2**30:g} GB",
        f"| {yaml_file.MAX_CONFIG_BYTES / MB:g} MB, nested {yaml_file.MAX_DEPTH} deep",
        f"| {text.MAX_TABLE_BYTES / MB:g} MB; {sheets.MAX_TABLE_CELLS / 1e6:g} million cells",
        f"; {manifest.MAX_SCENES:,} scenes",
        f"| {markup.MAX_MARKUP_BYTES / MB:g} MB; XML",
        f"| {entries.MAX_MEMBERS:,} files, nested {entries.MAX_NESTING} deep",
        f"Nested {opening.MAX_VRT_DEPTH} deep",
        f"| {containers.MAX_VARIABLES:,} arrays and groups; {containers.MAX_WHOLE_VALUES / 1e6:g} million values",
    ]:
        assert words in stated


@pytest.mark.parametrize(("axis", "most"), [(0, 4096), (1, 100_000), (2, 100_000)])
def test_a_raster_s_size(axis, most):
    def check(size):
        stored.check_size("a", *(size if own == axis else 1 for own in range(3)))

    check(1)
    check(most)
    for size in (0, most + 1):
        with pytest.raises(InputError, match="The limits are"):
            check(size)


def test_a_file_s_bytes(tmp_path):
    (tmp_path / "a").write_text("abc")
    for read in (entries.Entry(tmp_path / "a").read_bytes, lambda limit: text.read_text(tmp_path / "a", limit)):
        assert len(read(3)) == 3
        with pytest.raises(InputError, match="limit"):
            read(2)


def test_archives_within_archives(tmp_path):
    paths = [layer(tmp_path / "a.tif", CUBE, "float32"), *(tmp_path / f"{depth}.zip" for depth in range(1, 5))]
    for inner, outer in zip(paths, paths[1:]):
        with zipfile.ZipFile(outer, "w") as archive:
            archive.write(inner, inner.name)
    assert_holds(load(paths[3]))
    with pytest.raises(InputError, match="nested more than 3 deep"):
        load(paths[4])


def archive_of(folder, count):
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        for number in range(count):
            archive.writestr(str(number), "")
    return entries.Entry(folder / "a.zip").inside().files_within(1)


def vrts_of(folder, count):
    path = layer(folder / "a.tif", CUBE[0])
    for number in range(count):
        source, path = path, folder / f"{number}.vrt"
        path.write_text(
            '<VRTDataset rasterXSize="8" rasterYSize="6"><VRTRasterBand dataType="Byte"><SimpleSource>'
            f"<SourceFilename>{source}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )
    return load(path).files[1:]


def groups_of(folder, count):
    """The root counts as one."""
    path = hdf5(folder / "a.h5", {str(number): [0] for number in range(count - 1)})
    container = containers.open_container(entries.Entry(path))
    container.close()
    return [*container.variables, *container.groups]


def values_of(_, count):
    return containers.Variable("a", (count,), np.dtype(float), np.zeros(count).__getitem__).values()


def cells_of(folder, count):
    """The row counts as one."""
    book = openpyxl.Workbook()
    book.active.append(range(count - 1))
    book.save(folder / "a.xlsx")
    [row] = sheets.first_sheet(folder / "a.xlsx")
    return [row, *row]


def scenes_of(folder, count):
    (folder / "a.csv").write_text("name,hs,ms\n" + "".join(f"{number},a,b\n" for number in range(count)))
    return manifest.read_manifest(folder / "a.csv")


@pytest.mark.parametrize(
    ("module", "limit", "read"),
    [
        (entries, "MAX_MEMBERS", archive_of),
        (opening, "MAX_VRT_DEPTH", vrts_of),
        (containers, "MAX_VARIABLES", groups_of),
        (containers, "MAX_WHOLE_VALUES", values_of),
        (sheets, "MAX_TABLE_CELLS", cells_of),
        (manifest, "MAX_SCENES", scenes_of),
    ],
)
def test_counts(tmp_path, monkeypatch, module, limit, read):
    monkeypatch.setattr(module, limit, 3)
    assert len(read(tmp_path, 3)) == 3
    with pytest.raises(ValueError if read is values_of else InputError, match="than 3|cells"):
        read(tmp_path, 4)
