"""Headless Chromium, with a record of all that a page should never do."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import tools

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    path = tools.program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


class Tab:
    def __init__(self, browser, url, **options):
        self.url, self.errors, self.foreign = url, [], []
        self.page = page = browser.new_page(**options)
        page.on("console", lambda m: m.type == "error" and self.errors.append(m.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("dialog", lambda dialog: self.errors.append(f"a dialog: {dialog.message}"))
        page.on("request", self._note)

    def _note(self, request):
        if not request.url.removeprefix("blob:").startswith((f"{self.url}/", "data:")):
            self.foreign.append(request.url)

    def sign_in(self, token, study=None):
        self.page.goto(f"{self.url}/#/studies/{study}" if study else self.url)
        self.page.get_by_label("Token").fill(token)
        self.page.keyboard.press("Enter")
        return self.page
