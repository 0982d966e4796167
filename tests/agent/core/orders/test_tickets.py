"""A CMMS, both ways: in the core, and then the recipes of docs/cmms.md against a mock."""

import asyncio
import re
import select
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import trustme

from agent.core import events
from agent.core.effects import ReadTicket
from agent.outbound.webhook import Reports, Webhooks
from agent.site.secrets import Secrets
from devices.actuator import Actuator, fill_body, fill_url
from policytables.errors import InputError
from tests.support import models
from tests.support.rig import GAUGES, WEAR, Rig, make_site
from tests.support.servers import Client, Endpoint, asset, eventually, free_port, wearwatch

CMMS = """
[action.replace]
webhook = "http://127.0.0.1/orders"
ticket = "number"
follow = { url = "http://127.0.0.1/{ticket}", every = 60, field = "s", map = { Open = "accepted", Closed = "done" } }
"""
RECIPES = dict(re.findall(r"### (\w+)\n.*?```toml\n(.*?)```", (models.ROOT / "docs/cmms.md").read_text(), re.DOTALL))


def ordered(keys=""):
    rig = Rig("wear-tijms", WEAR + CMMS + keys)
    rig.say("w", 3)
    return rig


def read(rig, stage):
    rig.wait(61)
    rig.tell(events.TicketRead("a", rig.questions.pop().command["id"], stage))
    return rig.asset.orders.last.phase


def test_a_tickets_stage_answers_its_order_once():
    rig = ordered()
    rig.tell(events.Delivered(rig.posts[0].receipt, "T-1"))
    rig.restart()
    assert (read(rig, "New"), read(rig, "OPEN")) == ("sent", "accepted")
    assert "Ticket T-1" in rig.sentence
    assert rig.state_topics["a"]["command"]["ticket"] == "T-1"
    rig.ack("deferred", **{"for": "1d"})
    assert (read(rig, "OPEN"), read(rig, "Closed")) == ("deferred", "done")
    rig.questions.clear()
    rig.wait(500)
    assert (len(rig.posts), rig.questions, rig.alerts) == (1, [], set())
    assert [entry.data.get("name") for entry in rig.disk.journal if entry.event == "ack"][-1] == "ticket T-1"


def test_a_ticket_that_cannot_be_read_is_an_alert():
    rig = ordered()
    rig.tell(events.Delivered(rig.posts[0].receipt, "T-1"))
    for _ in range(4):
        read(rig, None)
    assert rig.alerts == {"ticket_unread"}
    read(rig, "New")
    assert rig.alerts == set()


@pytest.mark.parametrize(("keys", "posts"), [("", 2), ("repost = false", 1)])
@pytest.mark.parametrize("how", ["lost", "killed"])
def test_a_post_whose_answer_was_lost(keys, posts, how):
    rig = ordered(keys)
    if how == "lost":
        rig.tell(events.DeliveryFailed(rig.posts[0].receipt, may_have_arrived=True))
    else:
        rig.restart()
    rig.wait(100)
    assert (len(rig.posts), rig.alerts) == (posts, {"ticket_in_doubt"})
    rig.say("w", 0)
    assert rig.alerts == set()


def test_a_system_whose_answers_never_hold_the_ticket_gets_three_posts():
    rig = ordered()
    times = []
    for _ in range(400):
        if len(rig.posts) > len(times):
            times.append(rig.now - 1000)
            rig.tell(events.DeliveryFailed(rig.posts[-1].receipt, may_have_arrived=True))
        rig.wait(10, step=10)
    rig.restart()
    rig.wait(10)
    assert (times, len(rig.posts), rig.alerts) == ([0, 30, 330], 3, {"ticket_in_doubt"})


def test_a_post_that_was_taken_with_no_ticket_to_follow_is_an_alert_and_is_not_repeated():
    rig = ordered()
    rig.tell(events.Delivered(rig.posts[0].receipt))
    rig.wait(1000)
    assert (len(rig.posts), rig.alerts) == (1, {"ticket_in_doubt"})


def test_a_post_that_surely_never_arrived_is_repeated_with_no_doubt():
    rig = ordered("repost = false")
    rig.tell(events.DeliveryFailed(rig.posts[0].receipt, retry_after=50))
    rig.restart()
    rig.wait(100)
    assert (len(rig.posts), rig.alerts) == (2, set())


@pytest.mark.parametrize("ticket_is_late", [False, True])
@pytest.mark.parametrize("cancel", ["", '[action.cancel]\nwebhook = "http://127.0.0.1/{ticket}/off"'])
def test_a_cancel_names_the_ticket_and_makes_no_second_one(cancel, ticket_is_late):
    rig = Rig("group-liu", GAUGES + CMMS + cancel)
    rig.say("q", 12)
    rig.say("m", 2)
    steps = [lambda: rig.tell(events.Delivered(rig.posts[0].receipt, "T-1")), lambda: rig.say("m", 7)]
    for step in reversed(steps) if ticket_is_late else steps:
        step()
    assert [post.command.get("ticket") for post in rig.posts[1:]] == ["T-1"] * bool(cancel)


def test_values_are_filled_once_and_stay_text():
    values = {"name": 'a"&{id}', "id": "x"}
    assert fill_body({"t": ["{name}", 2, True]}, values) == {"t": ['a"&{id}', 2, True]}
    assert fill_url("http://h/{name}?q={id}", values) == "http://h/a%22%26%7Bid%7D?q=x"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('webhook = "http://h", body = { a = "{instruction}" }', "did you mean 'instructions'"),
        ('webhook = "http://h", webhook_file = "f"', "cannot go together"),
        (
            'webhook = "http://h", follow = { url = "http://h/{ticket}", field = "a", map = { a = "done" } }',
            "needs ticket",
        ),
        (
            'webhook = "http://h", ticket = "a", follow = { url = "http://h/1", field = "a", map = { a = "done" } }',
            "every",
        ),
        ('webhook = "http://{ticket}.h"', "host"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_site("wear-tijms", f"{WEAR}action.replace = {{ {keys} }}")


ANSWERS = {
    "ServiceNow": (
        {"result": {"number": "INC0010002", "sys_id": "c537bae6"}},
        {"result": [{"state": "6"}]},
        ("INC0010002", "/api/now/table/incident", "number=INC0010002"),
    ),
    "Jira": (
        {"id": "39000", "key": "MAINT-101", "self": "http://127.0.0.1/rest/api/2/issue/39000"},
        {"fields": {"status": {"name": "Done"}}},
        ("MAINT-101", "/rest/api/2/issue", "/issue/MAINT-101"),
    ),
}


@pytest.mark.parametrize("system", ANSWERS)
def test_a_recipe_from_the_order_to_its_closing(mosquitto, start_agent, running, tmp_path, system):
    created, closed, (ticket, posted_to, asked_for) = ANSWERS[system]
    plant, cmms = running(Client(mosquitto.port)), running(Endpoint((201, {}, created)))
    (tmp_path / "site").mkdir()
    (tmp_path / "site/cmms-login").write_text("Basic s3cret\n")
    recipe = re.sub(r"https://[\w.-]+", cmms.url, RECIPES[system]).replace('"5min"', "0.2")
    agent = start_agent(
        mosquitto.port, asset("wear-tijms", f'instructions = "Say \\"{{id}}\\""\n{WEAR}{recipe}')
    ).ready()
    plant.say("w", 3)
    eventually(lambda: f"Ticket {ticket}" in agent.assets()["a"]["sentence"])
    cmms.document = closed
    eventually(lambda: agent.assets()["a"]["command"] is None)
    (request,) = cmms.requests
    assert (request["path"], request["headers"]["Authorization"]) == (posted_to, "Basic s3cret")
    assert 'Say "{id}"' in str(request["body"])
    assert asked_for in cmms.gets[0]["path"]
    assert f"crew says done, by ticket {ticket}" in wearwatch("history", agent.site).stdout
    assert "s3cret" not in agent.log


def test_a_server_that_asks_for_a_rest_gets_no_question_about_any_ticket(running):
    cmms = running(Endpoint())
    cmms.refusal = (429, {"Retry-After": "600"})
    follow = {"url": cmms.url + "/{ticket}", "field": "s", "map": {"Closed": "done"}}
    actuator = Actuator.model_validate({"webhook": cmms.url, "ticket": "n", "follow": follow})
    stages = []

    async def ask():
        webhooks = Webhooks(Reports(None, None, lambda _, stage: stages.append(stage.why)))
        for ticket in "123":
            question = ReadTicket(actuator, {"id": ticket, "asset": "a"}, ticket)
            webhooks.read(question, make_site("wear-tijms", WEAR), Secrets(None, None, {}))
            await asyncio.wait(webhooks.tasks)

    asyncio.run(ask())
    assert stages == ["HTTP 429", *["its server has asked us to wait"] * 2]
    assert [each["headers"]["Accept-Encoding"] for each in cmms.gets] == ["identity"]


def test_200_with_no_ticket_fails_and_303_is_taken(mosquitto, start_agent, running, tmp_path):
    plant = running(Client(mosquitto.port))
    cmms = running(Endpoint((200, {}, {"error": "no such site"}), (303, {"Location": "/orders/7"})))
    cmms.document = {"number": 7}
    (tmp_path / "hook").write_text(f"\r\n{cmms.url}/k3y?asset={{name}}\r\n  \r\n")
    keys = 'resend_after = 0.5\naction.replace = { webhook_file = "../hook", ticket = "number" }'
    agent = start_agent(mosquitto.port, asset("wear-tijms", WEAR + keys)).ready()
    plant.say("w", 3)
    eventually(lambda: (agent.assets()["a"]["command"] or {}).get("ticket") == "7")
    assert [request["path"] for request in cmms.requests] == ["/k3y?asset=a"] * 2
    assert ("with no ticket" in agent.log, "k3y" in agent.log) == (True, False)


class Proxy:
    """It takes every request to one server on loopback, whatever host was asked for."""

    def __init__(self, port):
        self.asked = asked = []

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                asked.append((self.path, self.headers["Proxy-Authorization"]))
                self.send_response(200)
                self.end_headers()

            def do_CONNECT(self):
                self.do_POST()
                with socket.create_connection(("127.0.0.1", port)) as server:
                    other = {server: self.connection, self.connection: server}
                    while (ready := select.select(list(other), [], [], 5)[0]) and (data := ready[0].recv(65536)):
                        other[ready[0]].sendall(data)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


def test_the_proxy_settings_are_honoured(mosquitto, start_agent, running, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    behind, near = (
        running(Endpoint((200, {}), certificate=authority.issue_cert("localhost"))),
        running(Endpoint((200, {}))),
    )
    proxy = running(Proxy(behind.server.server_port))
    address = f"http://me:pw@127.0.0.1:{proxy.server.server_port}"
    env = {
        "https_proxy": address,
        "http_proxy": address,
        "no_proxy": "127.0.0.1",
        "SSL_CERT_FILE": str(tmp_path / "ca.pem"),
    }
    unused = f"localhost:{free_port()}"
    hooks = {"a": f"https://{unused}/x", "b": f"http://{unused}/y", "c": f"{near.url}/z"}
    assets = "".join(
        asset("wear-tijms", f'{WEAR}action.replace.webhook = "{url}"', name) for name, url in hooks.items()
    )
    start_agent(mosquitto.port, assets, env=env).ready()
    running(Client(mosquitto.port)).say("w", 3)
    eventually(lambda: behind.requests and near.requests and len(proxy.asked) == 2)
    assert sorted(proxy.asked) == [(f"http://{unused}/y", "Basic bWU6cHc="), (unused, "Basic bWU6cHc=")]
    assert "Proxy-Authorization" not in behind.requests[0]["headers"]
