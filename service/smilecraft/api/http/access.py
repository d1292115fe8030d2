"""Who may ask what: bearer keys, or without them, only callers that are not another site's page."""

import functools
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping

from smilecraft.errors import Forbidden, Unauthenticated
from smilecraft.settings import Settings

Headers = Mapping[bytes, bytes]

HEALTH_PATHS = ("/healthz", "/readyz")
_OPEN_PATHS = frozenset({*HEALTH_PATHS, "/", "/ui", "/favicon.ico", "/docs", "/openapi.json"})
_OPEN_FOLDERS = ("/ui/", "/static/", "/static-offline-docs/")
# The POSTs that store nothing. A new route counts as storing until it is listed here.
_CALCULATION = re.compile(
    r"/v1/(surfaces/[^/]+/(prices|hedges|risk)|implied-vols|implied-pairs|pnl-explanations"
    r"|underlyings/.+/(prices|hedges)|portfolios/[^/]+/(risk|pnl-explanations))"
)
# Those of them that can run as a job, which is stored.
_QUEUEABLE = re.compile(r"/v1/surfaces/[^/]+/(prices|risk)")
# One of the comma-separated preferences of RFC 7240.
_RESPOND_ASYNC = re.compile(r"(^|,)\s*respond-async\s*($|[,;])", re.IGNORECASE)
_HOST = re.compile(r"(?:\[(?P<bracketed>.+)\]|(?P<plain>[^:]*?)\.?)(?::\d*)?")


def only_reads(method: str) -> bool:
    return method in ("GET", "HEAD", "OPTIONS")


def prefers_job(prefer: str) -> bool:
    """Whether a `Prefer` header asks for a job."""
    return _RESPOND_ASYNC.search(prefer) is not None


def stores(method: str, path: str, headers: Headers | None = None) -> bool:
    """Whether a request may store, change or delete something."""
    if headers and prefers_job(headers.get(b"prefer", b"").decode("latin-1")) and _QUEUEABLE.fullmatch(path):
        return True
    return not (only_reads(method) or (method == "POST" and _CALCULATION.fullmatch(path)))


def is_open(method: str, path: str) -> bool:
    """The health routes and the static pages, which hold no data."""
    return only_reads(method) and (path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS))


@functools.lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    address = _address(host)
    return host.lower().rpartition(".")[2] == "localhost" if address is None else address.is_loopback


class Access:
    def __init__(self, settings: Settings) -> None:
        self._keys = [(_digest(key.encode()), may_store) for key, may_store in settings.keys.items()]
        self._is_on_network = settings.allow_unauthenticated
        self._allowed_hosts = {_host_name(host) for host in settings.allowed_hosts}
        self._allowed_origins = {origin.encode() for origin in settings.cors_origins}

    def check(self, method: str, path: str, headers: Headers) -> None:
        if self._keys:
            # A browser never adds a bearer key by itself, so another site's page gains nothing here.
            if not is_open(method, path):
                self._check_key(headers.get(b"authorization", b""), stores(method, path, headers))
        elif path not in HEALTH_PATHS:
            self._check_host(headers.get(b"host", b"localhost").decode("latin-1"))
            is_allowed = only_reads(method) or headers.get(b"origin") in self._allowed_origins
            if not is_allowed and _is_from_another_origin(headers):
                raise Forbidden(
                    "cross_origin",
                    "A page from another origin may not send this. Call the service from a program or its own pages, "
                    "or add the origin to SMILECRAFT_CORS_ORIGINS.",
                )

    def _check_key(self, authorization: bytes, will_store: bool) -> None:
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise Unauthenticated("key_missing", "Send a key in the header Authorization: Bearer KEY.")
        # Digests have one length and all are compared, so the time taken tells nothing of any key.
        offered = _digest(key.strip())
        matches = [may_store for known, may_store in self._keys if hmac.compare_digest(known, offered)]
        if not matches:
            raise Unauthenticated("key_unknown", "The key is not one of the service's SMILECRAFT_API_KEYS.")
        if will_store and not matches[0]:
            raise Forbidden(
                "read_only_key",
                "This key is read-only: it may read, price and hedge. Use a full key to store, queue a job or delete.",
            )

    def _check_host(self, header: str) -> None:
        """A site can point its own name at this machine, and its pages then count as the same origin."""
        host = _host_name(header)
        if is_loopback(host) or not self._allowed_hosts.isdisjoint((host, "*")):
            return
        # No site owns a bare address, or a name without a dot such as a container's.
        if self._is_on_network and ("." not in host or _address(host) is not None):
            return
        raise Forbidden(
            "foreign_host",
            f"Without keys the service does not answer to the name {host[:255]!r}. "
            "Use localhost, set SMILECRAFT_API_KEYS, or add the name to SMILECRAFT_ALLOWED_HOSTS.",
        )


def _is_from_another_origin(headers: Headers) -> bool:
    """Programs send neither header. Browsers send Sec-Fetch-Site, or at least Origin."""
    site, origin = headers.get(b"sec-fetch-site"), headers.get(b"origin")
    if site is not None:
        return site not in (b"same-origin", b"none")
    return origin is not None and origin.lower().partition(b"://")[2] != headers.get(b"host", b"?").lower()


def _host_name(header: str) -> str:
    parts = _HOST.fullmatch(header)
    return (header if parts is None else parts["bracketed"] or parts["plain"]).lower()


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
