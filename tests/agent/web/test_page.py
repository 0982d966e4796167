"""The status page, in headless Chromium."""

import re

import pytest

from tests.agent.web.test_crew_http import CREW, PUMP, TOKEN
from tests.support.browser import open_browser, resize
from tests.support.rig import MEMBERS
from tests.support.servers import Client, Endpoint, asset, eventually

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with open_browser() as driver:
        yield driver


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(n => n.textContent)", selector
    )


@pytest.mark.long
def test_the_page_follows_the_plant_and_markup_stays_text(browser, mosquitto, start_agent, running):
    plant, named = running(Client(mosquitto.port)), asset("wear-tijms", 'sensor.wear.topic = "w"', MARKUP)
    agent = start_agent(mosquitto.port, named + asset("group-liu", MEMBERS)).ready()
    resize(browser, 360, 740)
    browser.get(f"http://127.0.0.1:{agent.port}/")
    plant.say("w", MARKUP + "x" * 200)
    eventually(lambda: "<img src=x" in "".join(texts(browser, ".sensors")))
    assert (texts(browser, "h2 span"), texts(browser, "img")) == ([MARKUP, "a"], [])
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360

    plant.say("q", 30)
    for member in range(7):
        plant.say(f"s/{member}", "fault")
    eventually(lambda: "ordered replace" in texts(browser, "article")[0])
    assert texts(browser, "h2 b") == ["Work due", "Undecided"]
    assert texts(browser, "article button") == []
    loaded = browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")
    assert all(url.startswith(f"http://127.0.0.1:{agent.port}/") for url in loaded)
    agent.stop()
    eventually(lambda: "does not answer" in texts(browser, "#problems")[0])


def test_thousands_of_assets_come_a_page_at_a_time_with_those_in_need_first(browser, mosquitto, start_agent, running):
    names = [f"pump-{number}" for number in range(3000)]
    agent = start_agent(
        mosquitto.port, f'[[asset]]\nnames = {names}\ntable = "wear-tijms"\nsensor.wear.topic = "w/{{name}}"'
    )
    agent.ready()
    plant = running(Client(mosquitto.port))
    plant.say("w/pump-7", 3)
    plant.say("w/pump-2999", 4)
    resize(browser, 1280, 900)
    browser.get(f"http://127.0.0.1:{agent.port}/")
    eventually(lambda: texts(browser, "td a")[:3] == ["pump-2999", "pump-7", "pump-0"])
    assert texts(browser, "td b")[:2] == ["Failed", "Work due"]
    assert texts(browser, "#showing") == ["1 to 200 of 3000"]
    browser.execute_script("document.getElementById('later').click()")
    eventually(lambda: texts(browser, "#showing") == ["201 to 400 of 3000"])
    browser.find_element("id", "search").send_keys("PUMP-1234")
    eventually(lambda: texts(browser, "h2 span") == ["pump-1234"])


@pytest.mark.long
@pytest.mark.parametrize("width", [360, 1280])
def test_a_crew_answers_from_an_assets_page_and_from_a_link(browser, mosquitto, start_agent, running, tmp_path, width):
    (tmp_path / "token").write_text(TOKEN)
    plant, service = running(Client(mosquitto.port)), running(Endpoint((200, {})))
    top = CREW + f'notify = [{{ url = "{service.url.replace("http", "json")}" }}]'
    agent = start_agent(mosquitto.port, asset("wear-tijms", PUMP, MARKUP), top=top).ready()
    plant.say("w", 8.25)
    resize(browser, width, 800)
    browser.get(f"http://127.0.0.1:{agent.port}/")
    press(browser, "a", MARKUP)
    eventually(lambda: texts(browser, ".one-asset dd")[:2] == ["8.25 mm/s", "7.1 mm/s"])
    eventually(lambda: texts(browser, ".trend .ordered") and texts(browser, ".trend .limit"))
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width

    press(browser, "article button", "Accept")
    browser.find_element("name", "note").send_keys(MARKUP)
    browser.find_element("name", "token").send_keys("wrong")
    press(browser, "dialog button", "Accept")
    eventually(lambda: texts(browser, "#answer-problem") == ["Nothing was changed: the token is wrong."])
    browser.find_element("name", "token").clear()
    browser.find_element("name", "token").send_keys(TOKEN)
    press(browser, "dialog button", "Accept")
    eventually(lambda: f'crew says accepted: "{MARKUP}"' in texts(browser, "article")[0])

    browser.get(re.search(r"http://\S+", eventually(lambda: service.requests)[0]["body"]["message"])[0])
    assert (texts(browser, "h1"), texts(browser, "img, b")) == ([f"{MARKUP}: replace"], [])
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    press(browser, "button", "Done")
    press(browser, "button", "Yes: Done")
    eventually(lambda: "reported done" in "".join(texts(browser, ".standing")))


def test_advice_is_answered_from_the_page_and_a_failure_is_named(browser, mosquitto, start_agent, running, tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    agent = start_agent(mosquitto.port, asset("wear-tijms", f'mode = "advise"\n{PUMP}'), top=CREW).ready()
    running(Client(mosquitto.port)).say("w", 12)
    browser.get(f"http://127.0.0.1:{agent.port}/")
    eventually(lambda: texts(browser, "dd") == ["12 mm/s", "7.1 mm/s", "Failed"])
    press(browser, "article button", "No fault")
    browser.find_element("name", "token").send_keys(TOKEN)
    press(browser, "dialog button", "No fault")
    eventually(lambda: "closed with no fault found" in texts(browser, "article")[0])


def press(browser, selector, label):
    script = """const node = [...document.querySelectorAll(arguments[0])].find(n => n.textContent === arguments[1]);
        node?.click(); return !!node"""
    eventually(lambda: browser.execute_script(script, selector, label))
