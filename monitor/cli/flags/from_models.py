"""Command-line flags from the fields of a pydantic model, so that each option is defined once."""

import inspect
from collections.abc import Callable, Collection, Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from ...charts.options import COMMAS, OneOf
from ...core.errors import InputError, explain_invalid

Command = Callable[..., None]


def with_flags(without: Collection[str] = (), /, **groups: type[BaseModel]) -> Callable[[Command], Command]:
    """Replace each named parameter of a command by one flag for each field of its model.

    The command receives the validated model, whose `model_fields_set` holds the flags that were given.
    A field's `title` is its placeholder in the help, and one without a description has no flag.
    Nor have the fields and parameters in `without`, which keep their defaults.
    """
    fields = {
        group: {
            name: field
            for name, field in model.model_fields.items()
            if field.description and name not in without
        }
        for group, model in groups.items()
    }

    def decorate(command: Command) -> Command:
        def wrapper(**arguments: Any) -> None:
            for group, model in groups.items():
                given = {name: _value(field, arguments.pop(name)) for name, field in fields[group].items()}
                try:
                    arguments[group] = model.model_validate({k: v for k, v in given.items() if v is not None})
                except ValidationError as error:
                    raise InputError(explain_invalid(error, flag_name)) from error
            command(**arguments)

        declared = inspect.signature(command).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in declared if p.name not in {*groups, *without}]
        parameters += [_parameter(name, field) for group in fields.values() for name, field in group.items()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        wrapper.__doc__ = command.__doc__
        return wrapper

    return decorate


def flag_name(field: str) -> str:
    return "--" + field.partition(".")[0].replace("_", "-")


def _value(field: FieldInfo, given: Any) -> Any:
    if isinstance(given, list | tuple):
        return (",".join(given) if COMMAS in field.metadata else given) or None
    return given


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    parts = list(_parts(field.annotation))
    choices = [str(choice) for part in parts if get_origin(part) is Literal for choice in get_args(part)]
    choices += [
        name for mark in (*parts, *field.metadata) if isinstance(mark, OneOf) for name in mark.names()
    ]
    text, flag = field.description or "", flag_name(name)
    kind: Any = list[str] if any(get_origin(part) is tuple for part in parts) else str
    placeholder = (
        "A,B" if COMMAS in field.metadata else "N" if int in parts else "X" if float in parts else "NAME"
    )
    if bool in parts:
        kind, placeholder = bool, ""
        flag += "" if field.default is False else f"/--no-{flag[2:]}"
    elif choices:
        text += f" One of: {', '.join(choices)}."
    if kind is str and field.default is not None and not field.is_required():
        text += f" Default: {field.default}."
    option = typer.Option(flag, help=text, metavar=field.title or placeholder or None, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
    )
