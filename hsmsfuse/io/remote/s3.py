"""An `s3://` address as a signed HTTP request. botocore finds the keys, wherever AWS's own tools would."""

from functools import cache
from typing import Any
from urllib.parse import quote

from hsmsfuse.base.errors import InputError
from hsmsfuse.io.remote.settings import is_set, setting

_COPERNICUS_BUCKET, _COPERNICUS_HOST = "eodata", "eodata.dataspace.copernicus.eu"
_regions: dict[str, str] = {}  # by bucket, as the server has corrected them


def signed_request(address: str) -> tuple[str, dict[str, str]]:
    """The URL and headers of a GET. With no keys it is anonymous."""
    from botocore.auth import S3SigV4Auth
    from botocore.awsrequest import AWSRequest
    from botocore.exceptions import BotoCoreError, ClientError

    bucket, key = _split(address)
    headers = {"x-amz-request-payer": payer} if (payer := setting("AWS_REQUEST_PAYER")) else {}
    try:
        keys = [setting(name) or None for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")]
        credentials, usual = _account(is_set("AWS_NO_SIGN_REQUEST"), setting("AWS_PROFILE") or None, *keys)
        region = _regions.get(bucket) or setting("AWS_REGION") or usual or "us-east-1"
        request = AWSRequest("GET", f"{_bucket_url(bucket, region)}/{quote(key, safe='/~')}", headers)
        if credentials:
            S3SigV4Auth(credentials.get_frozen_credentials(), "s3", region).add_auth(request)
    except (BotoCoreError, ClientError) as error:
        raise InputError(f"{address}: the AWS keys cannot be used ({type(error).__name__}). Check them.") from None
    return request.url, dict(request.headers)


def learn_region(address: str, region: str | None) -> bool:
    """From a refusal that names the bucket's region. True if that is news, so that another try may succeed."""
    bucket, _ = _split(address)
    if not region or not region.replace("-", "").isalnum() or _regions.get(bucket) == region:
        return False
    _regions[bucket] = region
    return True


def _split(address: str) -> tuple[str, str]:
    bucket, _, key = address.removeprefix("s3://").partition("/")
    if not bucket.replace(".", "").replace("-", "").replace("_", "").isalnum():
        raise InputError(f"{address}: that is no name of a bucket. Give keys in AWS_ACCESS_KEY_ID, not in the URL.")
    return bucket, key


@cache
def _account(is_anonymous: bool, profile: str | None, *keys: str | None) -> tuple[Any, str | None]:
    """The credentials, if there are any, and the profile's region."""
    from botocore.session import Session

    session = Session(profile=profile)
    if all(keys[:2]):
        session.set_credentials(*keys)
    return None if is_anonymous else session.get_credentials(), session.get_config_variable("region")


def _bucket_url(bucket: str, region: str) -> str:
    endpoint = setting("AWS_S3_ENDPOINT") or setting("AWS_ENDPOINT_URL_S3") or setting("AWS_ENDPOINT_URL")
    if not endpoint and bucket == _COPERNICUS_BUCKET:
        raise InputError(
            f"s3://{bucket} is Copernicus Data Space's. Set AWS_S3_ENDPOINT={_COPERNICUS_HOST}, and put its keys in "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    scheme, _, host = (endpoint.rstrip("/") or f"s3.{region}.amazonaws.com").rpartition("://")
    scheme = scheme or ("https" if is_set("AWS_HTTPS", True) else "http")
    if is_set("AWS_VIRTUAL_HOSTING", not endpoint and "." not in bucket):
        return f"{scheme}://{bucket}.{host}"
    return f"{scheme}://{host}/{bucket}"
