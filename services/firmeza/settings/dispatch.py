"""The site file's `[dispatch]` table: how orders become setpoints."""

import msgspec


class DispatchSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass
