"""Take a market file's keys and fixed words in any letter case, and leave its names as they are."""

from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from lmpcast.engine.errors import InputError
from lmpcast.streamer.wording import shown


def respelled(value: Any, annotation: Any) -> Any:
    """`value` as `annotation`, a table or any type within one, spells it."""
    kinds = list(_kinds_in(annotation))
    if isinstance(value, list):
        return [respelled(one, annotation) for one in value]
    if isinstance(value, str):
        words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
        return value.lower() if value.lower() in words else value
    tables = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
    if not (tables and isinstance(value, dict)):
        return value
    fields, result = tables[0].model_fields, {}
    for written, inner in value.items():
        if (key := written.lower()) in result:
            raise InputError(f"the key {shown(key)} is given twice, in different letter cases")
        result[key] = respelled(inner, fields[key].annotation) if key in fields else inner
    return result


def _kinds_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _kinds_in(inner)
