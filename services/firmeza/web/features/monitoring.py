"""`/healthz`, `/readyz` and `/metrics` on the console's port."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from firmeza.monitoring.metrics import CONTENT_TYPE, database_answers, exposition
from firmeza.web import ANYONE, STAFF, Db, Feature, allow

router = APIRouter()


@router.get("/healthz")
@allow(*ANYONE)
async def health() -> Response:
    return JSONResponse({"alive": True})


@router.get("/readyz")
@allow(*ANYONE)
def readiness(database: Db) -> Response:
    ready = database_answers(database)
    return JSONResponse({"database": ready}, 200 if ready else 503)


@router.get("/metrics")
@allow(*STAFF)
def metrics(database: Db) -> Response:
    return Response(exposition(database), media_type=CONTENT_TYPE)


feature = Feature(router)
