"""The OpenAPI schema, made from the same table as the routes."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import getdoc
from typing import Any

import msgspec
from starlette.requests import Request
from starlette.responses import Response

from betimes.server.answers import Error


@dataclass(frozen=True)
class Operation:
    """The `answer` is a type that is sent as JSON, or a media type. The handler's docstring says
    what it does. `query` has each parameter's schema. With the status `or_status` the answer may be
    the same, or a refusal.
    """

    method: str
    path: str
    handler: Callable[[Request], Awaitable[Response]]
    answer: Any
    body: Any = None
    query: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    or_status: int | None = None


def openapi(operations: Sequence[Operation], has_token: bool) -> dict[str, Any]:
    used = (kind for each in operations for kind in (each.answer, each.body, Error))
    types = list(dict.fromkeys(kind for kind in used if kind and not isinstance(kind, str)))
    found, components = msgspec.json.schema_components(
        types, ref_template="#/components/schemas/{name}"
    )
    schemas = dict(zip(types, found, strict=True))

    def content(kind: Any) -> dict[str, Any]:
        if isinstance(kind, str):
            return {"content": {kind: {"schema": {"type": "string"}}}}
        return {"content": {"application/json": {"schema": schemas[kind]}}}

    paths: dict[str, dict[str, Any]] = {}
    for each in operations:
        parameters: list[dict[str, Any]] = [
            {"name": name, "in": "query", "schema": schema} for name, schema in each.query.items()
        ]
        if "{id" in each.path:
            text = {"type": "string"}
            parameters.append({"name": "id", "in": "path", "required": True, "schema": text})
        responses = {
            "200": {"description": "The answer.", **content(each.answer)},
            "default": {"description": "A refusal, with its cause.", **content(Error)},
        }
        if each.or_status:
            either = {"schema": {"anyOf": [schemas[each.answer], schemas[Error]]}}
            responses[str(each.or_status)] = {
                "description": "The answer, when it tells of a failure.",
                "content": {"application/json": either},
            }
        paths.setdefault(each.path.replace(":path", ""), {})[each.method.lower()] = {
            "operationId": each.handler.__name__,
            "description": getdoc(each.handler) or "",
            "parameters": parameters,
            **({"requestBody": {"required": True, **content(each.body)}} if each.body else {}),
            "responses": responses,
        }
    schemes = {"token": {"type": "http", "scheme": "bearer"}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "betimes", "version": "1"},
        # Relative to this document, so that it holds behind a proxy too.
        "servers": [{"url": "."}],
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": schemes},
        "security": [{"token": []}] if has_token else [],
    }
