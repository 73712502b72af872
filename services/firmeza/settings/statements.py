"""The site file's `[statements]` table: what stands in the way of closing a month."""

import msgspec


class StatementSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass
