"""Libraries that only some jobs need."""

from importlib.util import find_spec

from hsmsfuse.base.errors import InputError


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def require(module: str, extra: str, job: str) -> None:
    """Refuses a `job` whose library is missing, without the cost of importing it."""
    if not is_installed(module):
        raise InputError(f"{job} needs the library {module}. Install it with: pip install 'hsmsfuse[{extra}]'")
