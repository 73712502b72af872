"""A Grafana server, whose refusals are explained."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from grafana_client import GrafanaApi
from grafana_client.client import GrafanaException

_TIMEOUT_S = 30.0
_ADVICE = {
    401: "Check FIRMEZA_GRAFANA_USER and FIRMEZA_GRAFANA_PASSWORD, or FIRMEZA_GRAFANA_TOKEN.",
    403: "It takes the Admin role in the organisation and, for generators' organisations, a server administrator.",
    404: "Check that the URL is Grafana's root, and that Grafana is version 11 or later.",
    409: "Something else in that organisation has the same name: rename it.",
    412: "Something else in that folder has the same name: rename it.",
}


class RefusalError(Exception):
    """Grafana could not be reached, or would not do something. The message says what, why, and what to try."""


@dataclass(frozen=True, slots=True)
class Server:
    """`credential` is a service account's token, or a user and password."""

    url: str
    credential: str | tuple[str, str] = field(repr=False)
    #: A file of trusted certificates, in place of the system's.
    ca_file: str | None = None

    def api(self, organisation: int | None = None) -> GrafanaApi:
        parts = urlsplit(self.url)
        prefix = parts.path.strip("/")
        return GrafanaApi(
            self.credential,
            host=parts.netloc,
            url_path_prefix=f"{prefix}/" if prefix else "",
            protocol=parts.scheme,
            verify=self.ca_file or True,
            timeout=_TIMEOUT_S,
            organization_id=organisation,
        )


@contextmanager
def asking(what: str) -> Iterator[None]:
    """Turn a failed request into a `RefusalError`. `what` completes "Grafana refused to"."""
    try:
        yield
    except GrafanaException as error:
        if not error.status_code:
            raise RefusalError(f"Grafana did not answer when asked to {what}: {error.message}") from None
        advice = _ADVICE.get(error.status_code, "Grafana's log may say more.")
        raise RefusalError(f"Grafana refused to {what} ({error.status_code}: {said(error)}). {advice}") from None
    except OSError as error:
        raise RefusalError(f"cannot reach Grafana to {what}: {str(error)[:300]}") from None


def said(error: GrafanaException) -> str:
    message = error.response.get("message") if isinstance(error.response, dict) else None
    return str(message or "no reason given")[:300]
