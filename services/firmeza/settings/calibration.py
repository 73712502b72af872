"""The site file's `[calibration]` table: when models are refitted and sensors reviewed."""

from typing import Annotated

import msgspec


class CalibrationSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Periods are counted in each plant's own readings, so an idle feed causes no work. 0 switches one off."""

    recalibrate_days: Annotated[int, msgspec.Meta(ge=0, le=3660)] = 30
    review_hours: Annotated[int, msgspec.Meta(ge=0, le=8784)] = 6
    #: How long before a station's certificate runs out its generator is told.
    certificate_warning_days: Annotated[int, msgspec.Meta(ge=0, le=730)] = 60
