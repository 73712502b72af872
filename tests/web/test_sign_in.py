from dataclasses import replace
from datetime import timedelta

import pytest
from starlette.testclient import TestClient

from firmeza.access import accounts, hashing, tokens
from firmeza.access.viewer import Grant
from firmeza.errors import FirmezaError, InputError
from firmeza.web.app import create_app
from firmeza.web.guard import SESSION_COOKIE
from firmeza.web.server import serving
from tests.builders import store
from tests.web import fleet
from tests.web.conftest import PASSWORD, csrf_of

PLANTS = "/api/v1/plants"


@pytest.fixture
def visitor(database):
    """`visitor(address)`: a new browser, on a console whose one user is `sala`."""
    with database.transaction() as connection:
        accounts.add(connection, "Sala", PASSWORD, Grant("operator"))
    app = create_app(database)
    return lambda address="192.0.2.1": TestClient(app, "http://localhost", follow_redirects=False, client=(address, 1))


def submit(client, path, form=None, **fields):
    return client.post(path, data={"csrf": csrf_of(client.get(form or path)), **fields})


def sign_in(client, name="sala", password=PASSWORD, **fields):
    return submit(client, "/sign-in", name=name, password=password, **fields)


def test_sign_in_returns_to_the_page_asked_for_and_sign_out_ends_the_session(visitor):
    client = visitor()
    assert (
        client.get("/data?page=2", headers={"Accept": "text/html"}).headers["location"].endswith("%2Fdata%3Fpage%3D2")
    )
    response = sign_in(client, " SALA ", back="/data?page=2")
    assert response.headers["location"] == "/data?page=2"
    assert "HttpOnly" in response.headers["set-cookie"] and "SameSite=lax" in response.headers["set-cookie"]
    copy = visitor()
    copy.cookies.set(SESSION_COOKIE, client.cookies[SESSION_COOKIE])
    assert copy.get(PLANTS).status_code == 200
    submit(client, "/sign-out", "/")
    assert copy.get(PLANTS).status_code == 401


def test_sign_in_never_sends_the_browser_elsewhere(visitor):
    client = visitor()
    sign_in(client)
    for target in ("//example.org", "https://example.org", "/\\example.org", "/\t/example.org", "/\r\nX: y", ""):
        assert client.get("/sign-in", params={"next": target}).headers["location"] == "/"


def test_guesses_are_throttled_without_locking_the_user_out_elsewhere(visitor, database):
    client = visitor()
    assert [sign_in(client, password=f"guess {n}").status_code for n in range(6)] == [400] * 5 + [429]
    assert sign_in(client).status_code == 429
    assert sign_in(visitor("192.0.2.2")).status_code == 303
    database.query("UPDATE sign_in_attempt SET time = time - interval '16 minutes'")
    assert sign_in(client).status_code == 303


def test_one_address_cannot_try_many_names(visitor):
    client = visitor()
    assert [sign_in(client, f"name\0{n}" if n == 3 else f"name{n}").status_code for n in range(31)] == [400] * 30 + [
        429
    ]


@pytest.mark.parametrize("change", ["seen_at = now() - interval '13 h'", "created_at = now() - interval '31 days'"])
def test_sessions_expire(visitor, database, change):
    client = visitor()
    sign_in(client)
    database.query(f"UPDATE session SET {change}")
    assert client.get(PLANTS).status_code == 401


def test_a_new_password_ends_the_other_sessions(visitor):
    here, there, new = visitor(), visitor(), "otra contraseña larga"
    sign_in(here), sign_in(there)
    assert submit(here, "/account", current="wrong", password=new, again=new).status_code == 400
    assert submit(here, "/account", current=PASSWORD, password=new, again=new).status_code == 303
    assert (here.get(PLANTS).status_code, there.get(PLANTS).status_code) == (200, 401)
    assert sign_in(there).status_code == 400
    assert sign_in(there, password="otra contrasen\u0303a larga").status_code == 303


def test_tokens_expire_and_are_revoked_and_no_secret_is_stored(visitor, database):
    client = visitor()
    sign_in(client)
    with database.transaction() as connection:
        good, old, revoked = (
            tokens.create(connection, name, Grant("operator"), lasts=timedelta(days))
            for name, days in (("good", 1), ("old", -1), ("revoked", 1))
        )
        tokens.revoke(connection, "revoked")
    answers = [client.get(PLANTS, headers={"Authorization": f"Bearer {each}"}) for each in (good, old, revoked, "x")]
    assert [answer.status_code for answer in answers] == [200, 401, 401, 401]
    stored = str([database.query(f"SELECT * FROM {table}") for table in ("account", "session", "token")])
    assert not any(secret in stored for secret in (PASSWORD, good, client.cookies[SESSION_COOKIE]))


def test_a_stored_hash_is_scrypt():
    """The second vector of RFC 7914, cut to 32 bytes."""
    stored = f"scrypt$1024$8$16${b'NaCl'.hex()}$fdbabe1c9d3472007856e7190d01e9fe7c6ad7cbc8237830e77376634b373162"
    assert hashing.verify_password("password", stored) and not hashing.verify_password("Password", stored)


def test_a_generator_follows_the_register_and_needs_real_plants(database, client_as):
    store(database, fleet.PLANTS)
    client = client_as("generator", owner="Norte")
    store(database, [replace(fleet.PLANTS[0], owner="Sur")])
    assert client.get(PLANTS).json() == []
    wrong = (Grant("generator"), Grant("generator", "Nadie"), Grant("generator", None, ["Z"]), Grant("operator", "Sur"))
    for grant in (*wrong, Grant("feed")):
        with pytest.raises(FirmezaError), database.transaction() as connection:
            accounts.add(connection, "x", PASSWORD, grant)


def test_only_the_demo_lets_a_visitor_in_and_only_on_loopback(database, client_as):
    store(database, fleet.PLANTS)
    demo = TestClient(create_app(database, demo=True), "http://localhost")
    assert len(demo.get(PLANTS).json()) == 2
    submit(demo, "/demo/role", "/", role="generator:Sur")
    assert [plant["plant"] for plant in demo.get(PLANTS).json()] == ["B"]
    real = client_as("anonymous")
    real.cookies.set("firmeza_demo_role", "operator")
    assert real.get(PLANTS).status_code == 401
    for options in ({"host": "0.0.0.0"}, {"allow_hosts": ["console.example"]}):
        with pytest.raises(InputError, match="loopback"), serving(database, port=0, demo=True, **options):
            pass


def test_a_console_on_loopback_answers_only_to_its_names(database):
    client = TestClient(create_app(database, hosts=["Console.example"]))
    hosts = {"localhost:8000": 200, "[::1]:8000": 200, "console.example": 200, "127.0.0.1.example.org": 400, "": 400}
    assert {host: client.get("/sign-in", headers={"Host": host}).status_code for host in hosts} == hosts
