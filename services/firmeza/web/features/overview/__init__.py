"""The fleet page, the plant page, the published FER and the notices."""

from fastapi import APIRouter

from firmeza.web import Feature, Nav
from firmeza.web.features.overview import fleet, lists, plant

router = APIRouter()
for module in (fleet, plant, lists):
    router.include_router(module.router)
feature = Feature(
    router,
    nav=[
        Nav("/", "Fleet", "Parque", order=10),
        Nav("/fer", "Published FER", "FER publicado", order=35),
        Nav("/notices", "Notices", "Avisos", order=70),
    ],
)
