"""The site file's `[calibration]` table: when models are refitted and sensors reviewed."""

import msgspec


class CalibrationSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass
