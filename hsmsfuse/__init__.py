"""Fuse a coarse hyperspectral cube (HS) with a sharp multispectral or panchromatic image (MS).

The names in `__all__` are the whole public interface. Every submodule is internal, and may change.
"""

from hsmsfuse._api import extract, fuse, fuse_arrays, fuse_xarray
from hsmsfuse._version import VERSION as __version__
from hsmsfuse.base.errors import InputError, OutputError

__all__ = ["InputError", "OutputError", "__version__", "extract", "fuse", "fuse_arrays", "fuse_xarray"]
