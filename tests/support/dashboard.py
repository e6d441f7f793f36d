"""Reading the monitor, as a program and as a person."""

import json
import re
import urllib.error
import urllib.request

from tests.support.servers import dial, wait_for


def get(port, path, **headers):
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", headers=headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=30
        ) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""


def status_after(port, epochs, query=""):
    """`/api/status`, once so many epochs are done."""

    def reached():
        code, text = get(port, f"/api/status?{query}")
        return code == 200 and (status := json.loads(text))["epochs"] >= epochs and status

    dial(port).close()
    return wait_for(reached)


def fact(page, name):
    return page.locator("dl div", has=page.get_by_text(name, exact=True)).locator("dd")


def numbers(text):
    return [float(each) for each in re.findall(r"(?<![\w:.])-?\d+(?:\.\d+)?(?![\d:])", text)]


def stated(stream):
    """The simulated marker, as `--position` takes it."""
    return ",".join(map(str, stream.positions_m[0]))
