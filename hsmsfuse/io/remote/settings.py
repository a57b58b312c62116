"""The environment's settings for the network. They go by GDAL's names, which users have set already."""

import os
from pathlib import Path

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.text import read_text, to_number

_DEFAULTS = {"GDAL_HTTP_MAX_RETRY": 5, "GDAL_HTTP_RETRY_DELAY": 0.5, "GDAL_HTTP_TIMEOUT": 30}


def setting(name: str) -> str:
    """From the environment, or from the `rasterio.Env` of a program that calls us."""
    from rasterio.env import get_gdal_config

    return os.environ.get(name) or get_gdal_config(name, normalize=False) or ""


def is_set(name: str, default: bool = False) -> bool:
    value = setting(name).upper()
    return value not in ("NO", "FALSE", "OFF", "0") if value else default


def number(name: str) -> float:
    value = to_number(setting(name) or str(_DEFAULTS[name]))
    if value is None or value < 0:
        raise InputError(f"The variable {name} must be a number, and not negative. Correct it.")
    return value


def user_headers() -> dict[str, str]:
    lines = setting("GDAL_HTTP_HEADERS").replace("\r\n", ",").split(",")
    if file := setting("GDAL_HTTP_HEADER_FILE"):
        lines += read_text(Path(file)).split("\n")
    for name, form in [
        ("BEARER", "Authorization: Bearer {}"),
        ("COOKIE", "Cookie: {}"),
        ("USERAGENT", "User-Agent: {}"),
    ]:
        if value := setting(f"GDAL_HTTP_{name}"):
            lines.append(form.format(value))
    fields = [line.partition(":") for line in lines]
    return {name.strip(): value.strip() for name, colon, value in fields if colon}


def gdal_options() -> dict[str, str]:
    """For the names that GDAL fetches itself. It retries only ranges that are asked for one at a time."""
    return {name: f"{number(name):g}" for name in _DEFAULTS} | {"GDAL_HTTP_MULTIRANGE": "SERIAL"}
