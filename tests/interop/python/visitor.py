"""A browser without JavaScript: it keeps cookies, follows redirects on one site and submits forms."""

from urllib.parse import urljoin

import requests
from annalist import PATIENCE_SECONDS
from bs4 import BeautifulSoup


class Visitor:
    def __init__(self, site: str, url: str) -> None:
        self.site, self.session = site, requests.Session()
        self.open(url)

    def open(self, url: str, form: dict[str, str] | None = None) -> None:
        """Load a page. A redirect to another site is not followed, and leaves its target in `url`."""
        self.url, self.page = url, BeautifulSoup()
        if not url.startswith(f"{self.site}/"):
            return
        method = "POST" if form else "GET"
        response = self.session.request(method, url, data=form, allow_redirects=False, timeout=PATIENCE_SECONDS)
        if response.is_redirect:
            self.open(urljoin(url, response.headers["Location"]))
        else:
            self.page = BeautifulSoup(response.text, "html.parser")

    def has(self, field: str) -> bool:
        return self.page.select_one(f"form [name={field}]") is not None

    def submit(self, **values: str) -> None:
        assert all(map(self.has, values)), f"a field is missing at {self.url}: {self.page.get_text(' ', strip=True)}"
        form = self.page.select("form")[0]
        hidden = {str(field["name"]): str(field["value"]) for field in form.select("input[type=hidden]")}
        self.open(urljoin(self.url, str(form["action"])), hidden | values)
