"""Planetary Computer's tokens. Each opens one container of Azure's storage, and expires within the hour."""

import json
import re
from collections.abc import Callable

from hsmsfuse.base.errors import RemoteError
from hsmsfuse.io.remote.settings import setting
from hsmsfuse.io.remote.url import Url

# The settings go by the names that its own SDK gives them.
_SERVICE = "https://planetarycomputer.microsoft.com/api/sas/v1/token"
_BLOB = re.compile(r"https://(?P<account>\w+)\.blob\.core\.windows\.net/(?P<container>[\w-]+)/[^?]*")
_tokens: dict[tuple[str, ...], str] = {}


def signed(address: str) -> str:
    blob = _BLOB.fullmatch(address)
    return f"{address}?{_tokens[blob.groups()]}" if blob and blob.groups() in _tokens else address


def renew(address: str, get: Callable[[Url, dict[str, str]], bytes | None]) -> bool:
    """After a refusal. False if it is not the address of a blob, or if the service does not know the container."""
    if not (blob := _BLOB.fullmatch(address)):
        return False
    service = Url(f"{(setting('PC_SDK_SAS_URL') or _SERVICE).rstrip('/')}/{blob['account']}/{blob['container']}", False)
    key = setting("PC_SDK_SUBSCRIPTION_KEY")
    if (answer := get(service, {"Ocp-Apim-Subscription-Key": key} if key else {})) is None:
        return False
    try:
        _tokens[blob.groups()] = str(json.loads(answer)["token"])
    except (ValueError, LookupError, TypeError):
        raise RemoteError(f"{service}: its answer holds no token. Try again later.") from None
    return True
