"""The catalog's instruments for Python: they need no `kind`, and take dates and numpy's numbers."""

import inspect
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError, create_model

from smilecraft.instruments.base import Contract
from smilecraft.instruments.catalog import INSTRUMENTS
from smilecraft.notebook.requests import body_of, explained


class _FromPython(BaseModel):
    def __init__(self, **terms: Any) -> None:
        body = body_of(type(self), terms)
        try:
            super().__init__(**body)
        except ValidationError as error:
            raise explained(error, body, type(self)) from None

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        fields = type(self).model_fields
        return ((name, value) for name, value in self if value != fields[name].default)


def _for_python(kind: str, contract: type[Contract]) -> type[BaseModel]:
    fields = [
        f"{name}: {field.description}" for name, field in contract.model_fields.items() if field.description
    ]
    optional_kind: dict[str, Any] = {"kind": (contract.model_fields["kind"].annotation, kind)}
    return create_model(
        contract.__name__,
        __base__=(_FromPython, contract),
        __module__="smilecraft",
        __doc__="\n\n".join([inspect.getdoc(contract) or "", "\n".join(fields)]).strip(),
        **optional_kind,
    )


CLASSES = {contract.__name__: _for_python(kind, contract) for kind, contract in INSTRUMENTS.items()}
