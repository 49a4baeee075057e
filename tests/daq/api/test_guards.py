"""Everything here goes to 127.0.0.1. Foreign names appear only as the text of headers."""

import re
from unittest.mock import Mock

import pytest

from config import ConfigError
from daq.api import serving
from tests.daq.service.rig import open_lab
from tests.support.cli import heliodaq
from tests.support.serving import write_station
from tests.support.stations import simulated_tables

TOKEN = "a-token-for-this-test-only"
PAGE = {"Accept": "text/html"}


@pytest.fixture(scope="module", autouse=True)
def no_token_in_the_environment():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("HELIODAQ_TOKEN", raising=False)
        yield


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    with (
        open_lab(tmp_path_factory.mktemp("web"), service={"upload_mb": 0.01}) as lab,
        lab.browsing() as client,
    ):
        yield lab, client


@pytest.fixture(scope="module")
def locked_console(tmp_path_factory):
    tmp_path = tmp_path_factory.mktemp("locked")
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-16")
    settings = {"token_file": "token", "allowed_hosts": ["lab.test"]}
    with open_lab(tmp_path, service=settings) as lab, lab.browsing() as client:
        yield lab, client


@pytest.fixture
def locked(locked_console):
    locked_console[1].cookies.clear()
    return locked_console


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({}, ["--host", "0.0.0.0"], "needs a token"),
        ({"host": "::"}, [], "needs a token"),
        ({"allowed_hosts": ["lab.test"]}, [], "needs a token"),
        ({"host": "0.0.0.0", "token_file": "short"}, [], "16 to 500"),
        ({"host": "0.0.0.0", "token_file": TOKEN}, [], "Cannot read service.token_file"),
    ],
    ids=["option", "file", "proxy", "short token", "token in place of its file"],
)
def test_any_other_address_needs_a_token(tmp_path, monkeypatch, settings, options, cause):
    monkeypatch.setattr("daq.cli.serve.listen", lambda *_: pytest.fail("it was about to listen"))
    (tmp_path / "short").write_text("1234")
    ran = heliodaq("serve", write_station(tmp_path, simulated_tables(service=settings)), *options)
    assert (ran.status, cause in " ".join(ran.err.split()), TOKEN in ran.err) == (2, True, False)


def test_the_server_itself_refuses_another_address_without_a_token():
    app, never_bound = Mock(state=Mock(access=None)), Mock(getsockname=lambda: ("0.0.0.0", 8750))
    with pytest.raises(ConfigError, match="needs a token"):
        serving(app, never_bound).__enter__()


def test_without_the_token_nothing_but_the_login_answers(locked):
    lab, client = locked
    described = client.get("/openapi.json", headers={"Authorization": f"Bearer {TOKEN}"}).json()["paths"]
    routes = [(method, re.sub(r"{\w+}", "1", path)) for path in described for method in described[path]]
    routes += [("get", path) for path in ("/", "/live/sweep", "/openapi.json", "/history/1/report/f2.csv")]
    for headers in ({}, {"Authorization": f"Bearer {TOKEN[:-1]}"}):
        assert {client.request(*route, headers=headers).status_code for route in routes} == {401}
    assert lab.service.sweeps.find() is None
    assert client.get("/sweep", headers=PAGE).headers["location"] == "/login?next=%2Fsweep"
    for open_to_all in ("/login", "/static/nothing.css"):
        assert lab.station.name not in client.get(open_to_all, headers=PAGE).text
    assert heliodaq("check", lab.file, "--json").json["ok"]


def test_a_login_through_a_tls_proxy_gives_a_cookie_that_cannot_be_prolonged(locked):
    lab, client = locked
    proxied = {"Host": "lab.test", "Origin": "https://lab.test"}
    assert client.post("/login", data={"token": "wrong"}, headers=proxied).status_code == 401
    reply = client.post("/login", data={"token": TOKEN, "to": "//other.test"}, headers=proxied)
    cookie, *attributes = reply.headers["set-cookie"].split("; ")
    assert (reply.headers["location"], TOKEN in cookie) == ("/", False)
    assert {"HttpOnly", "SameSite=strict", "Secure"} <= set(attributes)
    for offered, status in ((cookie, 202), (cookie.replace("=", "=9"), 401)):
        assert client.post("/api/sweep/stop", headers=proxied | {"Cookie": offered}).status_code == status
    assert TOKEN not in lab.station.model_dump_json()


@pytest.mark.parametrize("host", ["other.test", "127.0.0.1.other.test", "localhost.other.test:80", ""])
def test_a_foreign_host_is_refused(web, host):
    lab, client = web
    for route in (("GET", "/"), ("GET", "/api/health"), ("POST", "/api/sweep")):
        reply = client.request(*route, headers={"Host": host})
        assert (reply.status_code, reply.json()["error"]["code"]) == (403, "foreign_host")
    assert lab.service.sweeps.find() is None


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Referer": "http://other.test/page"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
    ],
    ids=["site", "null", "port", "referer", "form"],
)
def test_another_origin_is_refused(web, headers):
    lab, client = web
    for path in ("/api/sweep", "/api/tracker/stow", "/api/uploads"):
        reply = client.post(path, headers=headers)
        assert (reply.status_code, reply.json()["error"]["code"]) == (403, "foreign_origin")
    assert (lab.service.sweeps.find(), lab.simulated.world.mount.moves) == (None, 0)


def test_another_site_may_link_to_a_page_but_not_frame_it_and_a_tunnel_works(web):
    _, client = web
    for use, status in (("document", 200), ("iframe", 403), ("script", 403)):
        headers = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": use}
        assert client.get("/history", headers=headers).status_code == status
    assert "frame-ancestors 'none'" in client.get("/history").headers["content-security-policy"]
    tunnelled = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    assert client.post("/api/sweep/stop", headers=tunnelled).status_code == 202


def test_an_upload_over_the_limit_is_refused_and_not_kept(web):
    lab, client = web
    folder = lab.app.state.background.folder
    before, largest = set(folder.glob("*")), b"x" * int(0.01 * 2**20)
    # An iterator is sent in chunks, with no length declared.
    for content in (largest + b"x", iter([largest, b"x"])):
        reply = client.post("/api/uploads", content=content)
        assert (reply.status_code, "service.upload_mb" in reply.json()["error"]["message"]) == (413, True)
    assert set(folder.glob("*")) == before
    assert client.post("/api/uploads", content=largest).json()["bytes"] == len(largest)


@pytest.mark.parametrize(
    ("name", "on_disk"),
    [
        ("../../a.csv", "a.csv"),
        ("C:\\lab\\b:c.csv", "b_c.csv"),
        ("..", "upload"),
        ("COM3.csv", "_COM3.csv"),
        ("屋" * 140 + ".csv", "屋" * 65 + ".csv"),
    ],
    ids=["parent", "windows", "dots", "device", "long"],
)
def test_an_upload_stays_in_its_own_folder_whatever_its_name(web, name, on_disk):
    lab, client = web
    upload_id = client.post("/api/uploads", params={"name": name}, content=b"x").json()["upload_id"]
    assert (lab.app.state.background.folder / upload_id / "upload" / on_disk).read_bytes() == b"x"


def test_the_api_is_described_with_no_outside_asset(web):
    _, client = web
    described = client.get("/openapi.json")
    assert {"/api/health", "/api/sweep/stop", "/api/uploads", "/api/fleet"} <= set(described.json()["paths"])
    assert not re.search("https?://", described.text)
    assert [client.get(path).status_code for path in ("/docs", "/redoc")] == [404, 404]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/history/99", 404),
        ("/history/x", 400),
        (f"/history?before={10**30}", 400),
        ("/history/overlay?sweep=0", 400),
        ("/meters/daily?system=a&days=9999", 400),
        ("/meters/daily?system=a%00", 400),
        pytest.param(f"/history?q={'x' * 201}", 400, id="long"),
        ("/meters/upload/gone", 404),
        ("/fleet/report/report.html", 404),
        ("/static/..%2Fapp.py", 404),
    ],
)
def test_a_wrong_address_gets_a_page_that_keeps_stop(web, path, status):
    reply = web[1].get(path)
    assert (reply.status_code, 'id="stop"' in reply.text) == (status, True)
