"""Keeps the secrets that a URL may hold, its user, password and query, out of whatever is shown or stored."""

import re

_SCHEME = r"\b(?:https?|ftp|s3|gs|az|oss):/{1,2}"  # with one slash once it has been taken for a path
_USER = re.compile(rf"({_SCHEME})(?:[^/\s?]*|[^/\s:]+:(?!\d+(?:/|$))\S*)@", re.IGNORECASE)
# After a URL, after /vsicurl with its options, or after a bare file name, as in GDAL's messages.
_QUERY = re.compile(
    rf"""({_SCHEME}[^\s?]*|/vsicurl|(?<![^\s(])[^\s/:?]+\.\w{{2,4}}(?=\?[\w-]+=))\?\S+?(?=["']?[:.,)]?(?:\s|$)|["}}])""",
    re.IGNORECASE,
)


def redacted(text: str) -> str:
    return _QUERY.sub(r"\1", _USER.sub(r"\1", text))
