"""The page holds patients' records. Each test is of a server that the tests start."""

import http.client
import os
import re
import signal
import socket
from pathlib import Path

import pytest
from playwright.sync_api import expect

from lossnet.app import uploads
from served_page import Server, eventually

HANDSHAKE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "MDEyMzQ1Njc4OWFiY2RlZg==",
}
LOG = "In,Out\n" + "".join(f"2024-01-{d:02} 08:00,2024-01-{d:02} 10:00\n" for d in range(1, 9))
ZONES = "zone,rate,North\nprivate,1,5\n"
NAME = "<img src=x onerror=alert(1)> =1+1 {{7*7}}"
# Holds up the process that workers are forked from, as compiling does on a first run.
NEVER_READY = "import sys, time\nif 'forkserver' in sys.orig_argv[-1]: time.sleep(600)"


def status(server, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
    try:
        return connection.getresponse().status
    finally:
        connection.close()


def write(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return folder / name


def fleet(file):
    return f"zones = {{ file = '{file}', station = {{ capacity = 1, service = {{ mean = 1 }} }} }}"


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="reads Linux's table of sockets")
def test_it_listens_on_loopback_alone(server):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{40,}", server.address)
    tables = "".join(each.read_text() for each in Path("/proc/net").glob("tcp*"))
    assert re.findall(rf"(\w+):{server.port:04X} \w+:0000 0A", tables) == ["0100007F"]


def test_everything_needs_the_token_and_this_servers_own_host_and_origin(server, tab):
    tab.example("Hospital beds")
    requests = [
        ("/?", "GET", {}, 200),
        ("/websocket/?", "GET", HANDSHAKE, 101),
        (f"/visits/{tab.visit}/downloads/today/network?", "GET", {}, 200),
        (f"/visits/{tab.visit}/uploads/1?name=a.csv&", "PUT", {}, 204),
    ]
    own = f"127.0.0.1:{server.port}"
    strangers = [
        {"Host": f"example.test:{server.port}"},
        {"Host": f"example.test:{server.port}", "Origin": f"http://example.test:{server.port}"},
        {"Origin": "http://example.test"},
        {"Origin": f"http://127.0.0.1:{server.port + 1}"},
        {"Origin": "null"},
    ]
    for path, method, headers, served in requests:
        for wrong in ("", "token=", f"token={server.token[:-1]}", "token=%C3%A9"):
            assert status(server, path + wrong, method, **headers) == 403
        path += f"token={server.token}"
        for stranger in strangers:
            assert status(server, path, method, **headers, **stranger) == 403
        assert status(server, path, method, **headers, Origin=f"http://{own}") == served
    assert status(server, f"/static/../visits/{tab.visit}/downloads/today/network") == 404
    assert tab.page.context.cookies() == []


def test_an_uploaded_network_can_name_only_files_uploaded_with_it(tab, tmp_path):
    private = write(tmp_path, "zones.csv", ZONES)
    recorded = f"{{ process = 'recorded', file = '{private}' }}"
    networks = [
        fleet(private),
        fleet(f"{'../' * 20}{private}"),
        fleet("zones.csv"),
        f"stations = '{private}'",
        f"stations.a = {{}}\nclasses.c = {{ path = ['a'], arrivals = {recorded} }}",
    ]
    for number, text in enumerate(networks):
        tab.upload(write(tmp_path, f"try{number}.toml", text))
        expect(tab("#reading_status")).to_contain_text(f"try{number}.toml")
        expect(tab("#reading_status")).to_contain_text("is not among the uploaded files")
    assert "private" not in tab.page.content()
    tab.upload(write(tmp_path, "fleet.toml", fleet("zones.csv")), private)
    expect(tab("#today_answer")).to_contain_text("private")


def test_too_large_an_upload_is_refused_before_it_is_sent(server, tab, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(uploads.MOST_BYTES + 1)
    tab.upload(tmp_path / "huge.csv")
    expect(tab("#reading_status")).to_contain_text("over the limit of 200 MB")
    assert not any("uploads" in url for url in tab.requests)

    path = f"/visits/{tab.visit}/uploads/9?token={server.token}&name="
    # No body follows, so an answer shows that none was waited for.
    assert status(server, path + "a", "PUT", Content_Length=str(uploads.MOST_BYTES + 1)) == 413
    assert status(server, path + "a", "PUT", Transfer_Encoding="chunked") == 411
    assert status(server, path + "a", "PUT", b"12") == 204
    assert status(server, path + "b", "PUT", Content_Length=str(uploads.MOST_BYTES - 1)) == 413
    for name in ("..%2Fb", "..", "%2Ftmp%2Fb", ""):
        assert status(server, path + name, "PUT", b"12") == 400
    assert status(server, f"/session/{tab.visit}/upload/1?token={server.token}", "POST") == 403


def test_an_upload_stays_just_as_long_as_it_is_needed(server, tab, tmp_path):
    tab.upload(write(tmp_path, "first.csv", LOG))
    expect(tab("#columns table")).to_be_visible()
    (root,) = [each.parents[2] for each in server.uploads() if each.name == "first.csv"]
    assert root.stat().st_mode & 0o077 == 0

    def held():
        return {name for _, _, names in os.walk(root) for name in names}

    tab.upload(write(tmp_path, "bad.toml", "="))
    expect(tab("#drop .error")).to_contain_text("bad.toml")
    assert held() == {"first.csv"}
    # Part of a batch. The rest would still be a network, and a wrong one.
    path = f"/visits/{tab.visit}/uploads/9?token={server.token}&name=scenarios.csv"
    assert status(server, path, "PUT", b"12") == 204
    tab.upload(write(tmp_path, "second.csv", LOG.replace("In", "Arrived")))
    expect(tab("#columns th").first).to_have_text("Arrived")
    assert held() == {"second.csv", "scenarios.csv"}
    tab.page.close()
    eventually(lambda: not root.exists())


def test_uploads_are_deleted_when_the_server_is_killed(new_tab, plugin_site, tmp_path):
    """A start is dear, so this one also tries the command's arguments."""
    with Server(tmp_path, "tandem", "--no-plugins", path=plugin_site) as server:
        tab = new_tab(server)
        expect(tab(".opened")).to_contain_text("tandem")
        expect(tab("#today_answer .sentence")).to_contain_text("are lost")
        expect(tab(".menu [name=optimiser]")).to_contain_text("two-phase")
        expect(tab(".menu [name=optimiser]")).not_to_contain_text("endless")
        tab.upload(write(tmp_path, "log.csv", LOG))
        expect(tab("#columns table")).to_be_visible()
        assert len(server.uploads()) == 1
        server.process.kill()
        expect(tab("#ended")).to_be_visible()
    assert not list(tmp_path.glob("lossnet-visit-*"))


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_uploads_are_deleted_when_the_server_ends_while_it_is_starting(tmp_path, ending, capfd):
    (tmp_path / "sitecustomize.py").write_text(NEVER_READY)
    with Server(tmp_path, "tandem", path=tmp_path) as server, server.visit() as visit:
        path = f"/visits/{visit}/uploads/1?token={server.token}&name=log.csv"
        assert status(server, path, "PUT", LOG) == 204
        assert len(server.uploads()) == 1
        server.process.send_signal(getattr(signal, ending))
        server.wait()
    assert not list(tmp_path.glob("lossnet-visit-*"))
    assert "Traceback" not in capfd.readouterr().err


def test_names_stay_text_and_a_bad_file_changes_nothing(tab, cli, tmp_path):
    network = f"""
    name = '{NAME}'
    notes = ['{NAME}']
    words = {{ server = '<b>bed', customer = '<b>guest', station = '<b>ward' }}
    stations.'{NAME}' = {{ capacity = 3, service = {{ mean = 1 }} }}
    classes.'{NAME}' = {{ arrivals = {{ rate = 2 }}, path = ['{NAME}'], max_loss = 0.1 }}
    scenarios.'{NAME}' = {{ demand = 1.1 }}
    """
    tab.upload(write(tmp_path, "named.toml", network))
    tab.choose(customers=5_000)
    tab.go("try")
    tab.field(NAME).fill("4")
    tab.settle("With 4 <b>beds")
    expect(tab("#pins_answer svg")).to_be_attached()
    tab.upload(write(tmp_path, "<b>.csv", LOG.replace("In", NAME)))
    expect(tab("#columns th").first).to_have_text(NAME)

    tab.upload(write(tmp_path, "bad.toml", network.replace("capacity", "'<img src=x>'")))
    said = cli("evaluate", "bad.toml").err.removeprefix("Error: ")
    expect(tab("#drop .error")).to_have_text(f"Problem: {said}")
    assert tab("img, b:has-text('beds'), b:has-text('guests'), b:has-text('.csv')").count() == 0
    # As from a button that was pressed just as its scenario went.
    tab.page.evaluate("Shiny.setInputValue('recall', 'gone')")
    expect(tab(".shiny-notification")).to_contain_text("Problem:")
    expect(tab(".opened")).to_have_text(NAME)
    expect(tab("#columns th").first).to_have_text(NAME)
    tab.go("try")
    expect(tab.field(NAME)).to_have_value("4")
    assert "<img" not in tab.download("tried", "report", tmp_path).read_text("utf-8")


def test_tabs_share_nothing_and_a_search_holds_up_no_other(server, new_tab, tmp_path):
    one, other = new_tab(), new_tab()
    one.example("Hospital beds")
    one.choose(optimiser="endless", customers=5_000)  # from the plugin
    one.go("best")
    one.press("Find the best")
    expect(one("#search_status")).to_contain_text("Now at about 60 beds")

    expect(other(".opened")).to_have_count(0)
    path = f"/visits/{other.visit}/downloads/today/network?token={server.token}"
    assert status(server, path) == 404
    other.example("Ambulance posts")
    other.go("try")
    other.field("Town").fill("5")
    other.settle("With 5 ambulances")
    expect(other(".menu [name=optimiser]")).to_have_value("")

    expect(one("#search_status progress")).to_be_visible()
    one.press("Stop, and keep the best so far")
    expect(one("#best_summary .sentence")).to_contain_text("30 beds at Assessment and 30")
    expect(one("#take-best")).to_contain_text("You stopped this early")
    assert "Town" not in one.page.content()


def test_a_port_that_is_taken_is_refused(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = cli("app", "--port", taken.getsockname()[1], "--no-browser")
    assert (ran.status, ran.out) == (2, "")
    assert "is in use. Choose another" in ran.err
