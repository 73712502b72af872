"""The site file's `[retention]` table: how long raw readings are kept."""

import msgspec


class RetentionSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass
