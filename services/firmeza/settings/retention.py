"""The site file's `[retention]` table: how long raw readings are kept."""

from typing import Annotated

import msgspec


class RetentionSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    #: Raw readings stay for at least this many whole months before the current one. Unless set, they stay for ever.
    readings_months: Annotated[int, msgspec.Meta(ge=1, le=1200)] | None = None
