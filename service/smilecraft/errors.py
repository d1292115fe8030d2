"""The ways a request is refused. Each message names the cause and the cure."""


class Refusal(Exception):
    """A request that cannot be served as it stands.

    `code` is stable, for programs. `pointer` is the JSON pointer of the field at fault, if one is.
    """

    def __init__(self, code: str, detail: str, pointer: str | None = None) -> None:
        super().__init__(code, detail, pointer)
        self.code = code
        self.detail = detail
        self.pointer = pointer

    def __str__(self) -> str:
        return self.detail


class InvalidInput(Refusal):
    """The input is wrong, ambiguous or not enough."""


class NotFound(Refusal):
    """Nothing is stored under that name."""


class Conflict(Refusal):
    """What is stored does not allow it now."""


class TooLarge(Refusal):
    """The input is past a stated size limit."""


class Busy(Refusal):
    """Too much is waiting already. The same request can succeed later."""


class Malformed(Refusal):
    """The body cannot be read at all."""


class Unauthenticated(Refusal):
    """The request has no key that the service knows."""


class Forbidden(Refusal):
    """The caller may not do this."""


class Stalled(Refusal):
    """The body stopped arriving."""


class Overloaded(Refusal):
    """This process has all the requests that it can hold. The same request can succeed later."""
