"""The dashboard's forms, sent as a browser would send them."""

import html
import re
from html.parser import HTMLParser

from tests.support.coordinators import TOKEN


def signed_in(local, token=TOKEN):
    """Gives a function that sends a form in the new session."""
    first = local.http.post("/sign-in", data={"token": token}, follow_redirects=True)
    csrf = re.search(r'name="csrf" value="(.*?)"', first.text)[1]
    return lambda path, form, **files: local.http.post(
        path, data=form | {"csrf": csrf}, files=files
    )


def words(reply):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", reply.text)).split())


class _Fields(HTMLParser):
    def __init__(self):
        super().__init__()
        self.values, self._open = {}, None

    def handle_starttag(self, tag, pairs):
        given = dict(pairs)
        name, kind = given.get("name"), given.get("type")
        is_box = kind in ("checkbox", "radio")
        if tag in ("select", "textarea"):
            self._open = name
        elif tag == "option" and ("selected" in given or self._open not in self.values):
            self.values[self._open] = [given["value"]]
        elif tag == "input" and name and kind != "file" and (not is_box or "checked" in given):
            self.values.setdefault(name, []).append(given.get("value", "on" * is_box))

    def handle_data(self, data):
        if self.lasttag == "textarea" and self._open:
            self.values[self._open] = [data]

    def handle_endtag(self, tag):
        if tag in ("select", "textarea"):
            self._open = None


def fields(reply):
    """What the page's forms hold."""
    parser = _Fields()
    parser.feed(reply.text)
    return parser.values
