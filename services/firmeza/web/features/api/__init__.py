"""Version 1 of the JSON API."""

from fastapi import APIRouter

from firmeza.web import Feature
from firmeza.web.features.api import document, figures, readings

router = APIRouter(prefix="/api/v1")
for module in (readings, figures, document):
    router.include_router(module.router)
feature = Feature(router)
