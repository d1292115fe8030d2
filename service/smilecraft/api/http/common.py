"""What the routers share: their dependencies, and the ways they reply."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import sqlalchemy as sa
from fastapi import Body, Depends, Header, Path, Request, Response
from pydantic import BaseModel
from pydantic_core import to_json

from smilecraft.operations.service import Service
from smilecraft.storage.database import Database
from smilecraft.storage.idempotency import Claim, Reply, create_once

Prepared = TypeVar("Prepared")

JSON = "application/json"

Id = Annotated[str, Path(max_length=100, pattern=r"^[^\x00-\x1f\x7f]+$")]


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


Running = Annotated[Service, Depends(_service)]


def example(body: Any) -> Any:
    """The annotation that gives a request body its example."""
    return Body(examples=[body])


def reply_example(body: Any) -> dict[int | str, dict[str, Any]]:
    """The `responses` that give an example to a route that takes no input."""
    return {200: {"content": {JSON: {"example": body}}}}


def json_reply(content: object) -> Response:
    """Serialise at once, on the calling thread, what is already known to fit the route's response model."""
    return Response(to_json(content, inf_nan_mode="null"), media_type=JSON)


@dataclass(frozen=True)
class Creation:
    """A creating request, which honours `Idempotency-Key`."""

    database: Database
    key: str | None
    # The path with its query, and the body.
    request: tuple[bytes, bytes]

    def reply(
        self,
        prepare: Callable[[], Prepared],
        store: Callable[[sa.Connection, Prepared], BaseModel],
        collection: str | None = None,
        status: int = 201,
    ) -> Response:
        """`prepare` runs outside the transaction and `store` inside. `Location` is `collection` and the id."""

        def store_and_reply(connection: sa.Connection, prepared: Prepared) -> Reply:
            created = store(connection, prepared)
            location = None if collection is None else f"{collection}/{vars(created)['id']}"
            return Reply(status, location, to_json(created, inf_nan_mode="null"))

        reply = create_once(self.database, self._claim(), prepare, store_and_reply)
        return Response(
            reply.body, reply.status, {"Location": reply.location} if reply.location else None, JSON
        )

    def _claim(self) -> Claim | None:
        if self.key is None:
            return None
        digest = hashlib.sha256()
        for part in self.request:
            digest.update(part)
        return Claim(self.key, digest.hexdigest())


async def _creation(
    request: Request,
    service: Running,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="For 24 hours, the same request with this key gets the first reply and creates nothing.",
        ),
    ] = None,
) -> Creation:
    target = b"%s?%s\n" % (request.scope["path"].encode(), request.scope["query_string"])
    return Creation(service.database, idempotency_key, (target, await request.body()))


Creating = Annotated[Creation, Depends(_creation)]
