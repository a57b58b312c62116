"""HDF5, NetCDF and MATLAB files as named arrays with attributes."""

import io
import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache, partial
from typing import IO, Any

import numpy as np

from hsmsfuse.base.errors import InputError
from hsmsfuse.io.rasters.blocks import check_fits
from hsmsfuse.io.rasters.entries import Entry, unpacked
from hsmsfuse.io.rasters.stored import damaged

MAX_VARIABLES = 20_000
MAX_WHOLE_VALUES = 50_000_000  # of an array of coordinates or other metadata, which is read whole
_COMPRESSED = 15  # the type of an element of a MATLAB file
_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int\d+")


@dataclass(frozen=True, eq=False)
class Variable:
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], np.ndarray]  # takes a numpy index
    attributes: Mapping[str, Any] = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()  # the names of its axes, if it has any
    chunks: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def values(self) -> np.ndarray:
        if math.prod(self.shape) > MAX_WHOLE_VALUES:
            raise ValueError(f"{self.path} has more than {MAX_WHOLE_VALUES} values")
        return np.asarray(self.read(()))


def as_text(value: Any) -> str:
    """An attribute or a small array, whichever of the formats' ways of holding a string it uses."""
    first = next(iter(np.ravel(value).tolist()), None)
    return (first.decode(errors="replace") if isinstance(first, bytes) else "" if first is None else str(first)).strip()


def as_numbers(value: Any) -> list[Any]:
    """Plain floats, from numbers or from text. A float32 becomes the decimal that was meant, such as 418.24."""
    array = np.ravel([] if value is None else value)
    if array.dtype.kind in "SUO":
        words = (word for item in array for word in re.findall(r"[^\s,;{}\[\]]+", as_text(item)))
        return [float(word) for word in words]
    return [float(str(item)) if array.dtype.itemsize == 4 else float(item) for item in array]


@dataclass(eq=False)
class Container:
    entry: Entry
    kind: str  # HDF5, NetCDF or MATLAB
    variables: dict[str, Variable] = field(default_factory=dict)
    groups: dict[str, Mapping[str, Any]] = field(default_factory=lambda: {"": {}})  # their attributes; "" is the root
    links: list[str] = field(default_factory=list)  # to data in other files, which are not followed
    opened: ExitStack = field(default_factory=ExitStack)
    is_loaded_whole: bool = False  # whether an array cannot be read in parts

    def __getitem__(self, path: str) -> Variable:
        if path not in self.variables:
            raise InputError(
                f"{self.entry}: it lacks {path}.{self.note_on_links()} Check that it is the whole product."
            )
        return self.variables[path]

    def note_on_links(self) -> str:
        return f" Its link to {self.links[0]} is not followed." if self.links else ""

    def close(self) -> None:
        self.opened.close()


def open_container(entry: Entry) -> Container:
    head = entry.head(10)
    kind = "MATLAB" if head.startswith(b"MATLAB") else "NetCDF" if head.startswith(b"CDF") else "HDF5"
    container = Container(entry, kind)
    try:
        (_list_classic if kind == "NetCDF" else _list_matlab if head == b"MATLAB 5.0" else _list_hdf5)(container)
    except Exception as error:  # the libraries answer a damaged file with errors of many kinds
        container.close()
        raise error if isinstance(error, InputError) else damaged(str(entry), error) from None
    return container


class _Member(io.RawIOBase):
    """A stretch of an open file, as a file."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self._file, self._start, self._size, self._at = file, start, size, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._start + self._at)
        data = self._file.read(max(min(len(buffer), self._size - self._at), 0))
        memoryview(buffer)[: len(data)] = data
        self._at += len(data)
        return len(data)


def _as_file(container: Container) -> _Member:
    file, start = container.entry.seekable()
    return _Member(container.opened.enter_context(file), start, container.entry.size)


def _list_hdf5(container: Container) -> None:
    import h5py

    entry = container.entry
    # Without locking, since archives often lie on network disks that have no locks.
    file = h5py.File(_as_file(container)) if entry.archive else h5py.File(entry.path, locking=False)
    pending, seen = [("", container.opened.enter_context(file))], {file["/"].id}
    while pending:
        prefix, group = pending.pop()
        container.groups[prefix.rstrip("/")] = group.attrs
        for key in (key for key in group if not key.startswith("#")):  # MATLAB's own bookkeeping starts so
            link = group.get(key, getlink=True)
            item = group[key] if isinstance(link, h5py.HardLink) else None
            if isinstance(link, h5py.ExternalLink):
                container.links.append(link.filename)
            elif isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                pending.append((f"{prefix}{key}/", item))
            elif isinstance(item, h5py.Dataset) and (item.is_virtual or item.external):
                others = [source.file_name for source in item.virtual_sources()] if item.is_virtual else []
                container.links += others or [name for name, _, _ in item.external or []]
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                container.variables[prefix + key] = _hdf5_variable(prefix + key, item, container.kind == "MATLAB")
            if len(container.variables) + len(seen) > MAX_VARIABLES:
                raise InputError(f"{entry}: it holds more than {MAX_VARIABLES} arrays and groups. Extract the cube.")
    attributes = [file.attrs, *(variable.attributes for variable in container.variables.values())]
    if any(key in own for own in attributes for key in ("_NCProperties", "_Netcdf4Dimid")):
        container.kind = "NetCDF"


def _hdf5_variable(path: str, dataset: Any, is_matlab: bool) -> Variable:
    if is_matlab:  # which stores its axes in reverse

        def read(index: Any) -> np.ndarray:
            return np.transpose(dataset[index[::-1]])

        is_number = _MATLAB_NUMBERS.fullmatch(as_text(dataset.attrs.get("MATLAB_class", "double")))
        dtype = dataset.dtype if is_number else np.dtype(object)
        return Variable(path, dataset.shape[::-1], dtype, read, chunks=dataset.chunks and dataset.chunks[::-1])
    names = tuple(axis.label or (len(axis) and axis[0].name or "").lstrip("/") for axis in dataset.dims)
    return Variable(path, dataset.shape, dataset.dtype, dataset.__getitem__, dataset.attrs, names, dataset.chunks)


def _list_classic(container: Container) -> None:
    from scipy.io import netcdf_file

    entry = container.entry
    with entry.open() as stream:
        file = unpacked(stream, entry.size, str(entry)) if entry.archive else open(entry.path, "rb")  # noqa: SIM115
    container.opened.enter_context(file).seek(0)
    # scipy maps the whole file once. Only the places of the arrays are kept, and each read maps the file afresh, so
    # that pages which were read do not stay in this process's memory.
    with open(file.fileno(), "rb", closefd=False) as view:
        listing = netcdf_file(view, mmap=True)
        try:
            container.groups[""] = dict(listing._attributes)
            for name in listing.variables:
                container.variables[name] = _classic_variable(name, listing, file)
        finally:
            listing.variables, listing._mm_buf = {}, None
            listing.close()


def _classic_variable(name: str, listing: Any, file: IO[bytes]) -> Variable:
    stored = listing.variables[name]
    shape, dtype, strides = stored.data.shape, stored.data.dtype, stored.data.strides
    start = stored.data.ctypes.data - listing._mm_buf.ctypes.data

    def read(index: Any) -> np.ndarray:
        return np.array(np.ndarray(shape, dtype, np.memmap(file, mode="r"), start, strides)[index])

    return Variable(name, shape, dtype, read, dict(stored._attributes), tuple(stored.dimensions))


def _list_matlab(container: Container) -> None:
    """Version 5 has no random access, so an array is loaded whole when it is first read."""
    from scipy.io import loadmat, whosmat

    file, container.is_loaded_whole = _as_file(container), True

    @cache
    def load(name: str) -> Any:
        file.seek(0)
        return loadmat(file, variable_names=[name])[name]

    def read(name: str, dtype: np.dtype, index: Any) -> np.ndarray:
        if load(name).dtype.kind == "c":
            raise InputError(f"{container.entry}: complex values cannot be fused. Convert {name} to real ones.")
        return load(name)[index].astype(dtype)

    for (name, shape, kind), size in zip(whosmat(file), _matlab_sizes(file)):
        if _MATLAB_NUMBERS.fullmatch(kind):
            dtype = np.dtype("uint8" if kind == "logical" else kind)
            container.variables[name] = Variable(name, shape, dtype, partial(read, name, dtype))
        elif kind == "struct" and shape == (1, 1):
            check_fits(str(container.entry), f"its struct {name}", size, "Save it with -v7.3", copies=2)
            for key, array in zip(load(name).dtype.names or (), load(name)[0, 0]):
                if isinstance(array, np.ndarray):
                    path = f"{name}/{key}"
                    container.variables[path] = Variable(path, array.shape, array.dtype, array.__getitem__)


def _matlab_sizes(file: _Member) -> Iterator[int]:
    """The bytes of each variable of version 5, once it is decompressed. Each starts with its type and its length."""
    file.seek(126)
    tag, at = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), 128
    while file.seek(at) and len(head := file.read(1024)) >= tag.size:
        kind, length = tag.unpack_from(head)
        yield tag.unpack_from(zlib.decompressobj().decompress(head[tag.size :]))[1] if kind == _COMPRESSED else length
        at += tag.size + length
