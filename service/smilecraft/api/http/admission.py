"""How much one process takes on at a time: bytes of bodies, requests that run and requests that wait."""

import asyncio
import math
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from smilecraft.errors import Overloaded, Stalled, TooLarge
from smilecraft.settings import Settings

_UPLOAD_PATH = "/v1/imports"
# So that large uploads never crowd out a price, a body this small is not counted among those held.
_PETTY_BYTES = 1 << 16
# About sixteen instruments.
_FEW_ROWS_BYTES = 1 << 11
_LONG_GET = re.compile(r"/v1/.+/(quotes|residuals|grid|density|arbitrage|result)")
_SHORT_POST = re.compile(r"/v1/(.+/(prices|cancel)|implied-vols|backtests|simulated-histories)")
# Threads that contend for the interpreter get less done than the same threads in turn, and delay all else.
# So long requests start on only one turn in this many,
_TURNS_PER_START = 3
# and one that has run this long lets the next start beside it. The usual import or fit is over sooner.
_HEAD_START_SECONDS = 1.0


def is_long(method: str, path: str, size: int) -> bool:
    """Whether a request with a body of `size` bytes is likely to take more than some ten milliseconds."""
    if method == "POST":
        return size > _FEW_ROWS_BYTES or not _SHORT_POST.fullmatch(path)
    return _LONG_GET.fullmatch(path) is not None


class Lane:
    """A few requests run and the rest wait. Short ones pass the long ones, and each sort keeps its order."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        running = settings.max_running_requests
        self._turns = asyncio.Semaphore(running)
        # One turn is kept for short requests, unless it is the only one.
        self._long_turns = asyncio.Semaphore(max(1, running - 1))
        self._starts = asyncio.Semaphore(math.ceil(running / _TURNS_PER_START))
        self._taken = 0

    @contextmanager
    def place(self) -> Iterator[None]:
        """Held from a request's headers to its answer."""
        running, waiting = self._settings.max_running_requests, self._settings.max_waiting_requests
        if self._taken >= running + waiting:
            raise _overloaded(
                f"it runs {running} requests and lets {waiting} wait (SMILECRAFT_MAX_WAITING_REQUESTS)"
            )
        self._taken += 1
        try:
            yield
        finally:
            self._taken -= 1

    @asynccontextmanager
    async def turn(self, is_long: bool) -> AsyncIterator[None]:
        """Held while a request runs."""
        seconds = self._settings.max_wait_seconds
        with ExitStack() as held, ExitStack() as head_start:
            try:
                async with asyncio.timeout(seconds if is_long or self._turns.locked() else None):
                    if is_long:
                        await _take(self._long_turns, held)
                        await _take(self._starts, head_start)
                    await _take(self._turns, held)
            except TimeoutError:
                raise _overloaded(
                    f"this request waited {seconds:g} s for its turn (SMILECRAFT_MAX_WAIT_SECONDS)"
                ) from None
            if is_long:
                timer = asyncio.get_running_loop().call_later(_HEAD_START_SECONDS, head_start.close)
                held.callback(timer.cancel)
            yield


class Bodies:
    """The bodies in memory. One is read before its request waits for a turn, so a slow sender holds up nobody."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._most_held = 2 * max(settings.max_upload_bytes, settings.max_body_bytes)
        self._held = 0

    def check_size(self, path: str, size: int) -> None:
        if path == _UPLOAD_PATH:
            if size > (limit := self._settings.max_upload_bytes):
                raise TooLarge(
                    "upload_too_large",
                    f"The file has more than the limit of {limit:,} bytes (SMILECRAFT_MAX_UPLOAD_BYTES). "
                    "Gzip it, or import it in parts.",
                )
        elif size > (limit := self._settings.max_body_bytes):
            raise TooLarge(
                "body_too_large",
                f"The body has more than the limit of {limit:,} bytes (SMILECRAFT_MAX_BODY_BYTES). Send it in parts.",
            )

    async def read(self, path: str, receive: Receive) -> bytes:
        """The whole body, refused as soon as it is too long. It counts as held until `release`."""
        chunks, size, has_more = [], 0, True
        try:
            while has_more:
                chunk, has_more = await self._next_chunk(receive)
                chunks.append(chunk)
                size += len(chunk)
                self._held += len(chunk)
                self.check_size(path, size)
                if self._held > self._most_held and size > _PETTY_BYTES:
                    raise _overloaded(
                        f"it holds {self._most_held:,} bytes of bodies, twice the largest that it takes"
                    )
        except BaseException:
            self._held -= size
            raise
        return b"".join(chunks)

    def release(self, body: bytes) -> None:
        self._held -= len(body)

    async def _next_chunk(self, receive: Receive) -> tuple[bytes, bool]:
        seconds = self._settings.max_wait_seconds
        try:
            async with asyncio.timeout(seconds):
                message = await receive()
        except TimeoutError:
            raise Stalled(
                "body_stalled",
                f"No more of the body came for {seconds:g} s (SMILECRAFT_MAX_WAIT_SECONDS). Send the request again.",
            ) from None
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        return message.get("body", b""), message.get("more_body", False)


async def _take(turns: asyncio.Semaphore, until: ExitStack) -> None:
    await turns.acquire()
    until.callback(turns.release)


def _overloaded(cause: str) -> Overloaded:
    return Overloaded(
        "overloaded", f"The service is overloaded: {cause}. Nothing was done. Try again shortly."
    )
