"""Flags made from a schema's fields, so that a new field needs no line in a command."""

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from inspect import Parameter
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from smilecraft.importers.options import ImportOptions
from smilecraft.schema import Schema, union_members

Command = Callable[..., None]


def with_flags(
    schema: type[Schema],
    panel: str,
    without: Collection[str] = (),
    first: Sequence[str] = (),
    prefix: str = "",
) -> Callable[[Command], Command]:
    """Give a command a flag for each field. Its `**keywords` receive those that were used.

    `first` names the parameters that lead the signature, for callers who pass them by position.
    `prefix` goes before a field whose name the command already has for something else.
    """

    def decorate(command: Command) -> Command:
        own = [
            each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD
        ]
        taken = {each.name for each in own}
        names = {
            prefix + name if name in taken else name: name
            for name in schema.model_fields
            if name not in without
        }
        flags = {flag: _flag(flag, schema.model_fields[name], panel) for flag, name in names.items()}
        parameters = {each.name: each for each in own} | flags
        signature = inspect.Signature([parameters[name] for name in dict.fromkeys([*first, *parameters])])

        @functools.wraps(command)
        def run(*arguments: Any, **keywords: Any) -> None:
            given = signature.bind_partial(*arguments).arguments | keywords
            command(
                **{name: value for name, value in given.items() if name not in flags or value is not None}
            )

        # Typer reads both.
        vars(run)["__signature__"] = signature
        run.__annotations__ = {name: each.annotation for name, each in parameters.items()}
        return run

    return decorate


def with_import_flags(first: Sequence[str] = (), prefix: str = "") -> Callable[[Command], Command]:
    """The parameters of an import. The file gives its own name."""
    return with_flags(ImportOptions, "What the files do not say", ["filename"], first, prefix)


def _flag(name: str, field: FieldInfo, panel: str) -> Parameter:
    forms = union_members(field.annotation)
    choices = [str(word) for form in forms if get_origin(form) is Literal for word in get_args(form)]
    # Anything else is text, which the schema reads as it does a query parameter.
    kind: Any = forms[0] if forms in ([float], [int], [bool]) else str
    if all(get_origin(form) is list for form in forms):
        kind = list[str]
    option = typer.Option(
        help=" ".join((field.description or "").split()),
        metavar="|".join(choices) if all(get_origin(form) is Literal for form in forms) else None,
        rich_help_panel=panel,
        show_default=False,
    )
    return Parameter(
        name, Parameter.POSITIONAL_OR_KEYWORD, default=None, annotation=Annotated[kind | None, option]
    )
