"""Notifications as services really take them."""

import asyncio
import json
import re

import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from agent.outbound.message_body import Passage, as_markdown, lay_out, size_of
from agent.outbound.notifier import notify
from tests.support.mail import MailServer
from tests.support.servers import Client, Endpoint, Process, asset, eventually, free_port, get, need

SITE = "https://ww-1.plant.example/order/site/" + "s" * 29
LINK = "https://ww-1.plant.example/order/0b0e6f0c-52b1-4c1c-9d1e-0d5a3c7b9f11/" + "o" * 29
RUSSIAN = "Отключите питание и повесьте табличку. " * 50


def send(url, text, may_shorten=False):
    return asyncio.run(notify(url, "pump: replace", [Passage(text, LINK)], SITE, may_shorten))


@given(
    st.lists(st.tuples(st.text(max_size=12), st.integers(0, 400)), min_size=1, max_size=12),
    st.integers(0, 5000),
    st.sampled_from([str, as_markdown]),
)
def test_a_body_fits_its_room_and_ends_with_a_link(texts, room, escape):
    body = lay_out([Passage(text * times, LINK) for text, times in texts], SITE, room, escape)
    assert body.endswith((LINK, SITE))
    assert size_of(body) <= room or body in (LINK, SITE)


def test_the_first_passage_is_whole_before_the_others_get_any_room():
    passages = [Passage(f"p{number}: replace\n" + "Lock out. " * 60, LINK) for number in range(4)]
    rest = f"p1: replace\np2: replace\np3: replace\n{SITE}"
    assert lay_out(passages, SITE, 1000) == f"{passages[0].text}\n{LINK}\n\n{rest}"


@pytest.fixture
def ntfy(running, tmp_path):
    port = free_port()
    (tmp_path / "ntfy.yml").write_text("")
    flags = ["--config", tmp_path / "ntfy.yml", "--listen-http", f"127.0.0.1:{port}"]
    running(Process([need("ntfy"), "serve", *flags], tmp_path / "ntfy.log"))
    eventually(lambda: get(port, "/v1/health")[0] == 200)
    return port


def published(ntfy):
    return [json.loads(line) for line in get(ntfy, "/crew/json?poll=1")[1].splitlines()]


@pytest.mark.long
@pytest.mark.parametrize("text", [RUSSIAN * 3, "Lock out. " * 700, "🔒" * 2000, '"\n' * 4000], ids=range(4))
def test_a_real_ntfy_takes_a_long_message_with_its_link(ntfy, text):
    assert send(f"ntfy://127.0.0.1:{ntfy}/crew", text) == (True, None)
    (message,) = published(ntfy)
    assert message["message"].endswith(f"The link has the rest.\n{LINK}")


@pytest.mark.long
def test_a_storm_reaches_a_real_ntfy_with_its_failure_first(ntfy, mosquitto, start_agent, running):
    names = [f"kreiselpumpe-halle-3-{number}" for number in range(130)]
    keys = f'instructions = "{RUSSIAN[:800]}Конец."\nsensor.wear.topic = "{{name}}"\n'
    section = asset("wear-tijms", keys).replace('name = "a"', f"names = {json.dumps(names)}")
    agent = start_agent(mosquitto.port, section, top=f'notify.url = "ntfy://127.0.0.1:{ntfy}/crew"').ready()
    plant = running(Client(mosquitto.port))
    for name in names:
        plant.say(name, 4 if name == names[-1] else 3)
    eventually(lambda: "notified" in agent.log)
    (digest,) = published(ntfy)
    assert f"1 failure ({names[-1]}), and 129" in digest["title"]
    assert re.match(rf"{names[-1]}: replace after a failure\n.*?Конец.\nhttp://", digest["message"], re.DOTALL)
    assert "failed" not in agent.log


def test_a_message_that_is_still_refused_is_tried_shorter(running):
    service = running(Endpoint((413, {}), (413, {}), (200, {})))
    assert send(service.url.replace("http", "json"), RUSSIAN, may_shorten=True) == (True, None)
    bodies = [request["body"]["message"] for request in service.requests]
    assert len(bodies[0]) > len(bodies[1]) > len(bodies[2]) > 200
    assert all(body.endswith(LINK) for body in bodies)


@pytest.mark.long
def test_one_bad_recipient_does_not_make_the_good_one_get_it_again(running):
    mail = running(MailServer())
    url = f"mailto://127.0.0.1:{mail.port}?from=agent@plant.example&to=nobody@plant.example,crew@plant.example"
    has_arrived, problem = send(url, "Lock out.")
    assert (has_arrived, [message["To"] for message in mail.messages]) == (True, ["crew@plant.example"])
    assert problem.startswith("1 of its 2 recipients")


@pytest.mark.parametrize("address", ["rocket://abcdefgh/ijklmnop@{host}", "mmost://{host}/3ccdd113474722377935511fc"])
def test_where_markdown_is_shown_the_text_stays_text_and_the_link_whole(address, running):
    service = running(Endpoint((200, {})))
    assert send(address.format(host=service.url.removeprefix("http://")), "*Valve* [V_1] @all") == (True, None)
    assert service.requests[0]["body"]["text"].endswith(f"\\*Valve\\* \\[V\\_1\\] @\u200ball\n{LINK}")


def test_a_service_under_the_plants_own_authority_is_trusted_once_the_system_does(running, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    url = running(Endpoint((200, {}), certificate=authority.issue_cert("127.0.0.1"))).url.replace("http", "jsons")
    for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)
    assert not send(url, "Lock out.").has_arrived
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    assert send(url, "Lock out.") == (True, None)
