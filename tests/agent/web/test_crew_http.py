"""From an order to a person, and from their answer back to the order, with the real agent."""

import http.client
import json
import re
import socket
import threading
from urllib.parse import urlencode, urlsplit
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest

from agent.outbound.links import Links, signing_key
from agent.site import load_site
from agent.site.secrets import read_secrets
from tests.support.mail import MailServer
from tests.support.rig import DOWN
from tests.support.servers import Client, Endpoint, asset, eventually, free_port, get, wearwatch

TOKEN = "0123456789abcdef-s3cret"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
PUMP = 'instructions = "Lock <b>out</b>"\nsensor.wear = { topic = "w", bands = [2.8, 4.5, 7.1, 11.0], unit = "mm/s" }\n'
CREW = 'crew.token_file = "../token"\n'


def post(agent, path, body, headers=BEARER):
    connection = http.client.HTTPConnection("127.0.0.1", agent.port, timeout=20)
    connection.request("POST", path, body if isinstance(body, str) else json.dumps(body), headers)
    status = connection.getresponse().status
    connection.close()
    return status


@pytest.fixture
def plant(mosquitto, running, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    return running(Client(mosquitto.port))


def status_of(agent):
    return (agent.assets()["a"]["command"] or {}).get("status")


def test_without_a_crew_http_changes_nothing(mosquitto, start_agent, plant):
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP)).ready()
    assert post(agent, "/api/assets/a/ack", {"do": "pause"}) == 405


@pytest.mark.long
def test_an_ack_by_token_is_stored_and_all_else_is_refused(mosquitto, start_agent, plant):
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP), top=CREW).ready()
    plant.say("w", 8)
    ack = {"id": eventually(plant.ids)[0], "status": "accepted", "name": "Night shift", "note": "seal\nordered"}
    path = "/api/assets/a/ack"
    refused = [
        post(agent, path, ack, {}),
        post(agent, path, ack, {"Authorization": "Bearer wrong"}),
        post(agent, path, ack, BEARER | {"Origin": "http://other.example"}),
        post(agent, path, ack, BEARER | {"Sec-Fetch-Site": "cross-site"}),
        post(agent, "/api/assets/b/ack", ack),
        post(agent, path, "{torn"),
        post(agent, path, ack | {"id": "other"}),
        post(agent, path, ack | {"note": "x" * 1_000_000}),
    ]
    assert (refused, status_of(agent)) == ([401, 401, 403, 403, 404, 400, 409, 413], "sent")
    with socket.create_connection(("127.0.0.1", agent.port)) as slow:
        slow.sendall(
            f"POST {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 9\r\n\r\n{{".encode()
        )
        guesses = [post(agent, path, ack, {"Authorization": f"Bearer {number}"}) for number in range(11)]
        assert guesses == [401] * 9 + [429] * 2
        assert post(agent, path, ack) == 200
        assert "wearwatch_wrong_tokens_total 12\n" in get(agent.port, "/metrics")[1]
        assert "wrong token" in agent.log
        assert slow.recv(100).startswith(b"HTTP/1.1 408")
    agent.kill()
    assert 'crew says accepted, by Night shift: "seal ordered"' in wearwatch("history", agent.site).stdout
    assert TOKEN not in agent.log


def test_a_link_answers_its_own_order_and_no_other(mosquitto, start_agent, plant, running, tmp_path):
    service = running(Endpoint((500, {}), (200, {})))
    (tmp_path / "url").write_text(service.url.replace("http", "json") + "/k3y")
    top = CREW + 'notify = [{ url_file = "../url", on = "order" }]'
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP), top=top).ready()
    plant.say("w", 8)
    eventually(lambda: service.requests)
    eventually(lambda: "notification to ../url failed" in agent.log)
    agent.kill()
    agent.start().ready()
    message = eventually(lambda: service.requests[1:])[0]["body"]
    assert (message["title"], "8 mm/s" in message["message"], TOKEN in message["message"]) == (
        "a: replace",
        True,
        False,
    )
    link = urlsplit(re.search(r"http://\S+", message["message"])[0]).path

    status, page = get(agent.port, link)
    assert (status, "Lock &lt;b&gt;out" in page, status_of(agent)) == (200, True, "sent")
    assert get(agent.port, link[:-1])[0] == 403
    assert post(agent, link, urlencode({"do": "pause"}), {}) == 409
    assert post(agent, link, urlencode({"status": "done"}), {"Origin": "null"}) == 403
    assert post(agent, link, urlencode({"status": "done", "id": "other", "do": "pause"}), {}) == 303
    assert post(agent, link, urlencode({"status": "no_fault"}), {}) == 409
    plant.say("w", 1, 8)
    eventually(lambda: status_of(agent) == "sent")
    assert post(agent, link, urlencode({"status": "done"}), {}) == 410
    assert (status_of(agent), "k3y" in agent.log) == ("sent", False)
    assert not any(b"k3y" in path.read_bytes() for path in (agent.folder / "state").iterdir() if path.is_file())


def test_a_link_asks_first_and_shows_how_things_stand(mosquitto, start_agent, plant):
    agent = start_agent(mosquitto.port, asset("wear-tijms", 'inspect_every = "1d"\n' + PUMP), top=CREW).ready()
    plant.say("w", 8.25)
    site = load_site(agent.site)
    link = Links(site, signing_key(site, read_secrets(site))).to("a", eventually(plant.ids)[0])
    browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())

    def press(**form):
        with browser.open(link, urlencode(form).encode()) as answer:
            return answer.read().decode()

    page = press(ask="accepted", name='Früh "A"', note="<b>seal</b> ordered")
    assert "Früh &quot;A&quot; accepted it: &quot;&lt;b&gt;seal" in page
    assert ('value="Früh &quot;A&quot;"' in page, 'value="accepted" disabled' in page) == (True, True)
    for answer in ("done", "no_fault", "failed"):
        assert "Yes: " in press(ask=answer)
    press(status="done", back="")
    assert ("unlikely to last 1 week" in press(ask="deferred", **{"for": "7d"}), status_of(agent)) == (True, "accepted")
    assert "It is deferred" in press(ask="deferred", **{"for": "4h"})
    plant.say("w", 14)
    eventually(lambda: agent.assets()["a"]["failed"])
    page = press(back="")
    assert ("has failed. It reads 14 mm/s" in page, 'article class="alert"' in page) == (True, True)
    assert "could not do it" in press(status="failed")


def test_every_link_opens_where_the_proxy_passes_only_orders(mosquitto, start_agent, plant):
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP, "a_1"), top=CREW).ready()
    plant.say("w", 12)
    eventually(lambda: plant.sends("a_1"))
    site = load_site(agent.site)
    links = Links(site, signing_key(site, read_secrets(site)))
    for link, words in ((links.to("a_1"), "Lock &lt;b"), (links.to(""), "It has failed"), (links.for_trial(), "works")):
        path = urlsplit(link).path
        status, page = get(agent.port, path)
        assert (path.startswith("/order/"), status, words in page, "<form" in page) == (True, 200, True, False)
        post(agent, path, urlencode({"status": "done"}), {})
    assert agent.assets()["a_1"]["command"]["status"] == "sent"
    assert get(agent.port, "/order/site/" + links.to("a_1").rpartition("/")[2])[0] == 403


def test_a_hanging_service_holds_up_nothing(mosquitto, start_agent, plant, running):
    hang = threading.Event()
    slow, mail = running(Endpoint(hang)), running(MailServer())
    to_mail = f"mailto://127.0.0.1:{mail.port}?from=agent@plant.example&to=crew@plant.example"
    top = f'notify = [{{ url = "{slow.url.replace("http", "json")}" }}, {{ url = "{to_mail}", assets = "a" }}]'
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP) + asset("failures-worsening", DOWN, "b"), top=top)
    agent.ready()
    plant.say("w", 8)
    eventually(lambda: slow.requests)
    plant.say("d", 1)
    eventually(lambda: plant.sends("b"))
    (message,) = eventually(lambda: mail.messages)
    assert message["Subject"] == "a: replace"
    body = message.get_body(["html", "plain"])
    assert ("&lt;b&gt;" if body.get_content_subtype() == "html" else "Lock <b>out") in body.get_content()
    hang.set()


@pytest.mark.long
def test_check_sends_a_trial_and_keeps_the_address_to_itself(mosquitto, start_agent, running):
    service = running(Endpoint((200, {})))
    dead = f"json://127.0.0.1:{free_port()}/k3y"
    top = f'notify = [{{ url = "{service.url.replace("http", "json")}" }}, {{ url = "{dead}" }}]'
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP), top=top)
    run = wearwatch("check", agent.site, "--notify")
    assert (run.returncode, "1 of 2 trial messages" in run.stderr, "k3y" in run.stdout + run.stderr) == (1, True, False)
    assert "trial" in service.requests[0]["body"]["title"]
    agent.site.write_text(agent.site.read_text().replace(dead, "nosuch://k3y"))
    run = wearwatch("check", agent.site)
    assert (run.returncode, "does not know" in run.stderr, "k3y" in run.stderr) == (2, True, False)
