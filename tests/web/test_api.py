import json

import jsonschema
import pytest

from firmeza.engine.runner import settle
from firmeza.web.features.api import readings
from firmeza.web.protection import MAX_BODY_BYTES
from tests.web import fleet
from tests.web.fleet import MARCH, event

READINGS = "/api/v1/readings"


@pytest.fixture(autouse=True)
def _loaded(database):
    fleet.load(database)


def test_a_reading_is_visible_at_once_and_stored_once(client_as):
    feed, reader, sent = client_as("feed"), client_as("settlement", token=True), event(power_mw=12.5)
    receipt = feed.post(READINGS, json=[sent]).json()
    assert receipt == {"events": 1, "stored": 1, "repeated": 0, "rejected": {}, "rejects": []}
    (latest,) = reader.get("/api/v1/latest?plant=A&signal=power_mw").json()
    assert latest["value"] == 12.5
    for body in (json.dumps(sent, indent=2), "\ufeff" + json.dumps(sent) + "\r\n\r\n" + json.dumps(sent) + "\r\n"):
        receipt = feed.post(READINGS, content=body).json()
        assert (receipt["stored"], receipt["repeated"]) == (0, receipt["events"])


def test_bad_events_are_set_aside_and_the_rest_kept(client_as):
    events = [event(plant="Z", power_mw=1), event(power_mw=9000), event(time="2199-01-01T00:00:00Z", power_mw=1)]
    lines = [*map(json.dumps, events), "{cut", json.dumps(event(power_mw=3))]
    receipt = client_as("feed").post(READINGS, content="\n".join(lines)).json()
    assert [(each["event"], each["reason"]) for each in receipt["rejects"]] == [
        (1, "unknown_plant"), (2, "impossible_value"), (3, "impossible_time"), (4, "malformed"),
    ]  # fmt: skip
    assert (receipt["events"], receipt["stored"]) == (5, 1)
    page = client_as("operator").get("/data").text
    assert all(reason in page for reason in ("Unknown plant", "Impossible value", "Impossible time", "Malformed"))
    own = client_as("generator", owner="Norte").get("/data").text
    assert "Impossible value" in own and "Unknown plant" not in own


def test_a_generators_feed_cannot_forge_what_it_is_paid_by(client_as, database):
    forged = [
        event("setpoint", time=MARCH("14:00"), span_s=600, setpoint_mw=0, cause="security"),
        event("setpoint", setpoint_mw=None),
        event("meter", time=MARCH("12:00"), span_s=3600, meter_mwh=49),
        event(time=MARCH("12:30"), span_s=600, revision=1, power_mw=1),
        event(plant="B", power_mw=1),
    ]
    before = database.query("SELECT * FROM report.months ORDER BY plant")
    receipt = client_as("feed", owner="Norte").post(READINGS, json=forged).json()
    assert (receipt["stored"], receipt["rejected"]) == (0, {"not_allowed": 5})
    settle(database)
    assert database.query("SELECT * FROM report.months ORDER BY plant") == before
    trusted = client_as("feed", events=["power", "setpoint", "meter", "correction"])
    assert trusted.post(READINGS, json=forged).json()["stored"] == 5
    assert trusted.post(READINGS, json=[event("weather", wind_speed_ms=5)]).json()["rejected"] == {"not_allowed": 1}


def test_a_body_that_cannot_be_read_changes_nothing(client_as, database, monkeypatch):
    monkeypatch.setattr(readings, "MAX_EVENTS", 2)
    feed, good = client_as("feed"), json.dumps(event(power_mw=1))
    before = database.query("SELECT count(*) FROM reading")
    for body, status in [
        ("", 400), ("plant,time\nA,1", 400), (f"[{good}, {{", 400), ("[" * 100_000, 400), (b"\xff\xfe[", 400),
        (f"[{good},{good},{good}]", 413), (b" " * (MAX_BODY_BYTES + 1), 413),
        (iter([b" " * MAX_BODY_BYTES, good.encode()]), 413),
    ]:  # fmt: skip
        response = feed.post(READINGS, content=body)
        assert response.status_code == status and response.json()["error"]
    assert database.query("SELECT count(*) FROM reading") == before


def test_figures_match_the_hand_calculation(client_as):
    client = client_as("generator", plants=["A"], token=True)
    assert [plant["plant"] for plant in client.get("/api/v1/plants").json()] == ["A"]
    (month,) = client.get("/api/v1/months?month=2025-03").json()
    # The capacity factor is 40 / (50 × 7/6), and the PFLP 9 × that / 0.45.
    expected = {"injected_mwh": 25, "reduced_mwh": 15, "fer": 0.375, "capacity_factor": 24 / 35}
    expected["adjusted_pflp_mw"] = 96 / 7
    assert {name: month[name] for name in expected} == pytest.approx(expected)
    rows = client.get("/api/v1/intervals?plant=A&start=2025-03-10T12:20&end=2025-03-10T17:00Z").json()
    assert [(row["time"][11:], row["possible_mw"], row["setpoint_mw"], row["reduced_mwh"]) for row in rows] == [
        ("15:20:00Z", 30, None, 0), ("15:30:00Z", 40, 10, 5), ("15:40:00Z", 40, 10, 5), ("15:50:00Z", 40, 10, 5),
    ]  # fmt: skip


def test_only_a_closed_months_fer_is_published(client_as, database):
    client = client_as("generator", owner="Sur")
    assert client.get("/api/v1/fer").json() == []
    assert client.get("/api/v1/fer?month=2025-03").status_code == 404
    database.query("UPDATE calendar SET revision = 1")
    assert client.get("/api/v1/fer").json()[0] == {
        "plant": "A", "name": "Peñarol <i>1</i>", "technology": "wind", "month": "2025-03", "revision": 1, "fer": 0.375,
    }  # fmt: skip
    page = client.get("/fer").text
    assert "37.50%" in page and "/plants/A" not in page


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("latest?plant=Z", 404),
        ("latest?plant=%00", 400),
        ("months?month=March", 400),
        ("intervals?plant=A&start=2025-03-10", 400),
        ("intervals?plant=A&start=2020-01-01&end=2025-01-01", 400),
    ],
)
def test_a_bad_question_gets_a_reason(client_as, path, status):
    response = client_as("operator").get(f"/api/v1/{path}")
    assert response.status_code == status and response.json()["error"]


def test_the_openapi_document_describes_what_is_sent_and_answered(client_as):
    document = client_as("anonymous").get("/api/v1/openapi.json").json()
    post = document["paths"][READINGS]["post"]
    sent = [event(power_mw=1), event("setpoint", setpoint_mw=None)]
    request, answer = (
        part["content"]["application/json"]["schema"] | {"components": document["components"]}
        for part in (post["requestBody"], post["responses"]["200"])
    )
    jsonschema.validate(sent, request)
    jsonschema.validate(client_as("feed").post(READINGS, json=sent).json(), answer)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate([event(megawatts=1)], request)
