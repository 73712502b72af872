"""The control room in a browser, and its API."""

import pytest
from playwright.sync_api import expect

from firmeza.store.connection import connect
from tests.dispatch.room import Room

ORDER = {"cause": "contingency", "description": "Line <b>7</b>", "reduce_mw": 80}


@pytest.fixture
def room(database):
    with connect(database.conninfo) as connection:
        room = Room(connection, stale_after_s=3600, response_s=3600, balance_stale_after_s=3600, cycle_s=60)
        room.step(A=60, B=50, C=40)
        yield room


def test_an_operator_previews_issues_amends_and_releases(room, page_as):
    page = page_as("operator")
    page.goto("/control")
    page.get_by_role("link", name="New order").click()
    page.fill("[name=mw]", "500")
    page.select_option("[name=cause]", "contingency")
    page.fill("[name=description]", "Line <b>7</b>")
    page.get_by_text("security ranks and exemptions").click()
    page.get_by_label("Rank C").fill("1")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#refusal")).to_contain_text("more than the 300 MW installed")
    page.fill("[name=mw]", "45,5")
    page.get_by_role("button", name="Preview").click()
    expect(page.locator("#preview [data-plant=A]")).to_contain_text("Limited to 49.5 MW")
    page.fill("[name=mw]", "45")
    expect(page.get_by_role("button", name="Issue the order")).to_be_disabled()
    page.get_by_role("button", name="Preview").click()
    assert room.step() == {}
    page.get_by_role("button", name="Issue the order").click()

    expect(page.locator("#order-1")).to_contain_text("Not yet applied")
    assert room.step() == {"A": 50, "C": 5}
    expect(page.locator("#order-1")).to_contain_text("In force", timeout=30_000)
    expect(page.locator("#order-1")).to_contain_text("Line <b>7</b>")
    expect(page.locator("#plants [data-plant=C]")).to_contain_text("Security")

    page.get_by_role("link", name="Amend").click()
    page.fill("[name=mw]", "55")
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Send the amendment").click()
    page.wait_for_url("**/control")
    assert room.step() == {"A": 40, "C": 5}

    page.once("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Release").click()
    expect(page.locator("#orders")).to_contain_text("No order is in force")
    assert room.step() == {}


def test_a_surplus_is_proposed_in_spanish_and_a_double_click_issues_it_once(room, client_as):
    operator, system = client_as("operator"), {"demand_mw": 400, "exports_mw": 0, "reserve_mw": 80, "forced_mw": 200}
    balance = {"v": 1, "time": room.now.isoformat(), **system}
    assert client_as("feed").post("/api/v1/balance", json=balance).status_code == 403
    assert client_as("feed", events=["setpoint"]).post("/api/v1/balance", json=balance).status_code == 204
    room.step()
    assert "Excedente de 30,0 MW" in operator.get("/control?lang=es").text
    assert "Limitada a 30,0 MW" in operator.get("/control/order?surplus=1&lang=es").text
    form = {"terms": '{"cause": "excess_generation", "description": "x", "follow_balance": true}', "key": "k"}
    assert [operator.post("/control/orders", data=form).status_code for _ in range(2)] == [303, 303]
    assert room.rows("SELECT count(*) FROM report.orders") == [(1,)]


def test_the_api_runs_an_order(room, client_as):
    operator, once = client_as("operator", token=True), {"Idempotency-Key": "once"}
    assert [plant["setpoint_mw"] for plant in operator.post("/api/v1/orders/preview", json=ORDER).json()["plants"]] == [
        0,
        30,
        None,
    ]
    assert [operator.post("/api/v1/orders", json=ORDER, headers=once).json()["order_id"] for _ in range(2)] == [1, 1]
    assert operator.put("/api/v1/orders/1?revision=1", json=ORDER | {"reduce_mw": 150}).json()["revision"] == 2
    room.step()
    assert operator.get("/api/v1/orders").json()[0]["progress"] == {
        "required_mw": 150,
        "placed_mw": 145,
        "shortfall_mw": 5,
    }
    assert "Order 1 is short by 5.0 MW" in client_as("settlement").get("/control").text
    assert operator.post("/api/v1/orders/1/release").json()["released_at"]
    assert operator.post(f"/api/v1/orders/{10**30}/release").status_code == 404
    for body in (b"{", b"[" * 100_000, b'{"cause": "whim"}', b'{"cause": "security", "description": "\\u0000"}'):
        assert operator.post("/api/v1/orders", content=body, headers={"Idempotency-Key": "bad"}).status_code == 400


def test_a_generator_sees_its_own_setpoints_and_issues_nothing(room, client_as):
    room.issue(reduce_mw=80)
    room.step()
    generator = client_as("generator", owner="Dos")
    shown = generator.get("/api/v1/setpoints").json()["plants"]
    assert [(plant["plant"], plant["setpoint_mw"]) for plant in shown] == [("B", 30), ("C", None)]
    assert generator.post("/api/v1/orders", json=ORDER, headers={"Idempotency-Key": "k"}).status_code == 403
    assert "Limited to 30.0 MW, a cut of 20.0 MW, by variable cost" in generator.get("/plants/B").text
