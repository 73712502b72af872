"""Tell plants and their owners of a decision, in the transaction that logs it."""

from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np

from firmeza.dispatch.snapshot import Snapshot
from firmeza.dispatch.terms import Terms
from firmeza.errors import UnavailableError
from firmeza.ingest.events import Setpoint, batch_of
from firmeza.ingest.intake import ingest
from firmeza.store import notices, outbox
from firmeza.store.connection import Connection
from firmeza.store.notices import Notice
from firmeza_models.allocation import CRITERIA
from firmeza_models.allocation_words import megawatts, sentence
from firmeza_models.compliance import NOT_FOLLOWING
from firmeza_models.readings import CAUSES

CHANNEL = "firmeza_setpoints"
CAUSE_WORDS = {
    "excess_generation": ("excess generation", "exceso de generación"),
    "contingency": ("an N-1 contingency", "contingencia N-1"),
    "security": ("system security", "seguridad del sistema"),
    "grid_outage": ("a grid outage", "indisponibilidad de la red"),
    "force_majeure": ("force majeure", "fuerza mayor"),
    "generator": ("the generator's own doing", "causa imputable al generador"),
}


class Instruction(Setpoint, tag="setpoint", kw_only=True):
    """A setpoint as published. A release has null for `setpoint_mw`, `cause`, `order_id` and `criterion`."""

    allocation_id: int
    order_id: int | None
    criterion: str | None


def send_setpoints(
    connection: Connection, view: Snapshot, state: np.ndarray, changed: np.ndarray, allocation_id: int
) -> None:
    """Queue the changed setpoints for Kafka, and store them as readings, from which ER is counted."""
    rows = state[["setpoint_mw", "order_id", "cause", "reason"]][changed].tolist()
    events = [
        Instruction(
            v=1, plant=view.plants[position].plant, time=view.now, allocation_id=allocation_id,
            setpoint_mw=setpoint_mw if order_id else None, order_id=order_id or None,
            cause=CAUSES[cause] if order_id else None,  # type: ignore[arg-type]
            criterion=CRITERIA[reason] if order_id else None,
        )
        for position, (setpoint_mw, order_id, cause, reason) in zip(changed.tolist(), rows, strict=True)
    ]  # fmt: skip
    if not events:
        return
    outbox.put(connection, "setpoint", ((event.plant, event) for event in events))
    plain = [Setpoint(v=1, plant=e.plant, time=e.time, setpoint_mw=e.setpoint_mw, cause=e.cause) for e in events]
    receipt = ingest(connection, [batch_of("dispatch", plain)])
    if any(reject.reason == "impossible_time" for _, reject in receipt.rejects):
        raise UnavailableError("this machine's clock is more than an hour behind the database's")
    connection.execute(f"NOTIFY {CHANNEL}")


def notify_restricted(connection: Connection, view: Snapshot, state: np.ndarray, in_force: Mapping[int, Terms]) -> None:
    """One notice for each plant that an order comes to limit, and another if the order's cause is changed."""
    under = ["order_id", "cause"]
    newly = np.flatnonzero((state[under] != view.state[under]) & (state["order_id"] > 0))
    rows = state[["order_id", "reason", "setpoint_mw", "reduction_mw", "level"]][newly].tolist()
    posted = []
    for position, (order_id, reason, setpoint_mw, reduction_mw, level) in zip(newly.tolist(), rows, strict=True):
        terms, code = in_force[order_id], view.plants[position].plant
        english, spanish = CAUSE_WORDS[terms.cause]
        what = terms.description.strip().rstrip(".")
        posted.append(
            Notice(
                f"order:{order_id}:{terms.cause}:{code}", code, view.now, None, "restriction",
                f"Order {order_id}, for {english}: {what}. {sentence(reason, setpoint_mw, reduction_mw, level, 'en')}",
                f"Orden {order_id}, por {spanish}: {what}. {sentence(reason, setpoint_mw, reduction_mw, level, 'es')}",
            )
        )  # fmt: skip
    notices.post(connection, posted)


def notify_ended(connection: Connection, order_ids: Iterable[str], now: datetime) -> None:
    """Close the notices of orders that are over, and tell the same plants."""
    for order_id in order_ids:
        codes = connection.execute(
            "UPDATE notice SET until = %s WHERE kind = 'restriction' AND until IS NULL AND split_part(key, ':', 2) = %s"
            " RETURNING (SELECT plant FROM plant WHERE plant_id = notice.plant_id)",
            (now, order_id),
        ).fetchall()
        texts = (f"Order {order_id} is over.", f"La orden {order_id} terminó.")
        notices.post(connection, [Notice(f"over:{order_id}:{c}", c, now, now, "release", *texts) for (c,) in codes])


def notify_not_following(connection: Connection, view: Snapshot, state: np.ndarray) -> None:
    """One notice for each spell above the setpoint, closed when the spell ends."""
    posted = []
    for position in np.flatnonzero(state["compliance"] == NOT_FOLLOWING).tolist():
        code, row = view.plants[position].plant, state[position]
        power, setpoint = row["power_mw"], row["setpoint_mw"]
        posted.append(
            Notice(
                f"not_following:{row['over_us']}:{code}", code, view.now, None, "not_following",
                f"Injecting {megawatts(power, 'en')} MW against a setpoint of {megawatts(setpoint, 'en')} MW. Other"
                " plants are cut to cover the excess, where they can be.",
                f"Inyecta {megawatts(power, 'es')} MW con una consigna de {megawatts(setpoint, 'es')} MW. Se recorta a"
                " otras centrales para cubrir el exceso, donde es posible.",
            )
        )  # fmt: skip
    notices.post(connection, posted)
    connection.execute(
        "UPDATE notice SET until = %s WHERE kind = 'not_following' AND until IS NULL AND key <> ALL(%b::text[])",
        (view.now, [notice.key for notice in posted]),
    )
