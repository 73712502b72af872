"""The OpenAPI document, with the events' schemas generated from the code that decodes them."""

from functools import cache
from typing import Any

import msgspec
from fastapi import APIRouter, Response
from fastapi.openapi.utils import get_openapi

from firmeza.ingest.events import EVENTS
from firmeza.web import ANYONE, allow, json_response
from firmeza.web.feature import features
from firmeza.web.features.api.readings import MAX_EVENTS, Receipt

router = APIRouter()


class Failure(msgspec.Struct):
    """The answer to a request that was refused."""

    error: str


@router.get("/openapi.json")
@allow(*ANYONE)
def openapi() -> Response:
    """This document."""
    return json_response(_document())


@cache
def _document() -> dict[str, Any]:
    routes = [route for feature in features().values() for route in feature.router.routes]
    document = get_openapi(title="Firmeza", version="1", routes=routes)
    document["paths"] = {path: item for path, item in document["paths"].items() if path.startswith("/api/")}
    (receipt, failure, *events), schemas = msgspec.json.schema_components(
        (Receipt, Failure, *EVENTS), ref_template="#/components/schemas/{name}"
    )
    components = document.setdefault("components", {})
    components["schemas"] = components.get("schemas", {}) | schemas
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
    for item in document["paths"].values():
        for operation in item.values():
            operation["responses"].pop("422", None)
            operation["responses"]["default"] = {"description": "Refused", "content": _json(failure)}
    post, event = document["paths"]["/api/v1/readings"]["post"], {"oneOf": events}
    array = _json({"type": "array", "items": event, "maxItems": MAX_EVENTS})
    post["requestBody"] = {"required": True, "content": array | {"application/x-ndjson": {"schema": event}}}
    post["responses"]["200"]["content"] = _json(receipt)
    return document


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"application/json": {"schema": schema}}
