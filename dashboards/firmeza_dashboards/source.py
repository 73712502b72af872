"""The PostgreSQL data source and its queries, for which the SDK has no builders."""

import textwrap
from dataclasses import dataclass
from typing import Any, Literal

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.dashboard import DataSourceRef
from msgspec import json

Json = dict[str, Any]
TYPE, UID = "grafana-postgresql-datasource", "firmeza"
REFERENCE = DataSourceRef(TYPE, UID)


@dataclass(frozen=True, slots=True)
class Login:
    """How one Grafana organisation reaches the database."""

    host: str
    database: str
    user: str
    password: str
    sslmode: str
    connections: int

    def data_source(self) -> Json:
        return {
            "uid": UID,
            "name": "Firmeza",
            "type": TYPE,
            "access": "proxy",
            "url": self.host,
            "user": self.user,
            "jsonData": {
                "database": self.database,
                "sslmode": self.sslmode,
                "postgresVersion": 1500,
                # Without this the macros need no extension, and so work on any server.
                "timescaledb": False,
                "maxOpenConns": self.connections,
                "maxIdleConns": 1,
                "maxIdleConnsAuto": False,
                "connMaxLifetime": 600,
            },
            "secureJsonData": {"password": self.password},
        }


@dataclass(frozen=True)
class Sql(Dataquery, Builder["Sql"]):
    text: str
    format: Literal["table", "time_series"] = "table"

    @property
    def raw(self) -> str:
        return textwrap.dedent(self.text).strip()

    def build(self) -> "Sql":
        return self

    def to_json(self) -> Json:
        return {
            "refId": "A",
            "datasource": REFERENCE,
            "editorMode": "code",
            "rawQuery": True,
            "format": self.format,
            "rawSql": self.raw,
        }


def plain(built: object) -> Json:
    """What the SDK has built, as dictionaries and lists."""
    return json.decode(JSONEncoder().encode(built), type=Json)
