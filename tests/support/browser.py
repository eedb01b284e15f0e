"""Headless Chromium, with a record of all that a page should never do."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import tools

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    path = tools.program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def chart(page, name):
    found = page.get_by_role("img", name=name, exact=True)
    expect(found.locator(".main-svg, canvas").first).to_be_visible()
    return found


def plotted(chart, axis):
    """The coordinates of each trace, by its name."""
    script = "(c, axis) => c.data.map(trace => [trace.name ?? '', trace[axis]])"
    return dict(chart.evaluate(script, axis))


def column(region, place):
    """The texts in a column of a table, counted from 1."""
    return region.locator(f"tbody td:nth-child({place})")


def drag(page, target, start, end):
    """Between two points, which are given as parts of the target's width and height."""
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    a, b = ((box["x"] + u * box["width"], box["y"] + v * box["height"]) for u, v in (start, end))
    page.mouse.move(*a)
    page.mouse.down()
    page.mouse.move(*b, steps=4)
    page.mouse.up()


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
