"""Orders, setpoints and the system's balance, for programs."""

from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Depends, Header, Request, Response

from firmeza.dispatch import balance, orders, status
from firmeza.dispatch.terms import Terms, decode
from firmeza.errors import InputError
from firmeza.web import FEED, OPERATOR, PEOPLE, STAFF, Db, ForbiddenError, Who, allow, json_response

router = APIRouter(prefix="/api/v1", tags=["dispatch"])


async def _body(request: Request) -> bytes:
    return await request.body()


Body = Annotated[bytes, Depends(_body)]


def _takes(kind: type) -> dict[str, Any]:
    schema = msgspec.json.schema(kind)["$defs"][kind.__name__]
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


@router.get("/orders")
@allow(*STAFF)
def list_orders(database: Db) -> Response:
    """The orders in force or yet to start. `progress` is null until the dispatcher has taken up the revision."""
    with database.pool.connection() as connection:
        found, progress = orders.open_orders(connection), status.progress(connection)
    return json_response([msgspec.structs.asdict(each) | {"progress": progress.get(each.order_id)} for each in found])


@router.post("/orders/preview", openapi_extra=_takes(Terms))
@allow(OPERATOR)
def preview_order(database: Db, body: Body, amends: int | None = None, lang: Literal["en", "es"] = "en") -> Response:
    """What an order, or new terms for the order `amends`, would do to each plant. Nothing is stored."""
    with database.pool.connection() as connection:
        return json_response(status.preview(connection, decode(body), amends=amends, language=lang))


@router.post("/orders", openapi_extra=_takes(Terms))
@allow(OPERATOR)
def issue_order(database: Db, viewer: Who, body: Body, idempotency_key: Annotated[str, Header()]) -> Response:
    """Issue an order. Requests with the same `Idempotency-Key` and terms issue one, and all get it back."""
    with database.transaction() as connection:
        order = orders.issue(connection, decode(body), key=idempotency_key, author=viewer.name)
    return json_response(order)


@router.put("/orders/{order_id}", openapi_extra=_takes(Terms))
@allow(OPERATOR)
def amend_order(database: Db, viewer: Who, body: Body, order_id: int, revision: int) -> Response:
    """Replace an order's terms. It is refused if the order is no longer at `revision`."""
    with database.transaction() as connection:
        order = orders.amend(connection, order_id, decode(body), revision=revision, author=viewer.name)
    return json_response(order)


@router.post("/orders/{order_id}/release")
@allow(OPERATOR)
def release_order(database: Db, viewer: Who, order_id: int) -> Response:
    """End an order now. One that is over stays as it is."""
    with database.transaction() as connection:
        order = orders.release(connection, order_id, author=viewer.name)
    return json_response(order)


@router.get("/setpoints")
@allow(*PEOPLE)
def list_setpoints(database: Db, viewer: Who, lang: Literal["en", "es"] = "en") -> Response:
    """Each plant's setpoint, reason and compliance, as of the cycle at `time`. A generator gets its own plants."""
    with database.pool.connection() as connection:
        plants = status.standings(connection, lang, viewer.codes)
        return json_response({"time": status.health(connection).time, "plants": plants})


@router.post("/balance", status_code=204, openapi_extra=_takes(balance.Balance))
@allow(OPERATOR, FEED)
def record_balance(database: Db, viewer: Who, body: Body) -> Response:
    """Record the system's balance. It moves setpoints, so a feed needs the right `setpoint`, for every plant."""
    if viewer.role == FEED and (viewer.codes is not None or "setpoint" not in viewer.events):
        raise ForbiddenError("the system's balance needs a token that may send setpoints for every plant")
    try:
        event = msgspec.json.decode(body, type=balance.Balance)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the balance cannot be read: {error}") from None
    with database.transaction() as connection:
        balance.record(connection, event)
    return Response(status_code=204)
