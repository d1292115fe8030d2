"""Request bodies with a `Content-Encoding`."""

import gzip
import io
import zlib

from smilecraft.api.http.access import Headers
from smilecraft.errors import Malformed, Refusal


class UnknownEncoding(Refusal):
    """The body is compressed in a way that the service does not read."""


def is_gzipped(headers: Headers) -> bool:
    encoding = headers.get(b"content-encoding", b"").strip().lower()
    if encoding not in (b"", b"identity", b"gzip", b"x-gzip"):
        raise UnknownEncoding(
            "unknown_encoding", "The only Content-Encoding that is read is gzip. Use that, or none."
        )
    return encoding.endswith(b"gzip")


def stated_size(body: bytes) -> int:
    """What a gzip's last four bytes say that it holds. They may be wrong."""
    return int.from_bytes(body[-4:], "little")


def inflated(body: bytes, most: int) -> bytes:
    """Up to `most` bytes of what a gzip holds."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(body)) as stream:
            return stream.read(most)
    except (OSError, EOFError, zlib.error):
        raise Malformed(
            "bad_gzip", "The body is not the gzip that Content-Encoding says, or is cut short. Send it again."
        ) from None
