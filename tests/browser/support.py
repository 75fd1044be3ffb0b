"""A visit to the page, in a user's terms."""

import re


def expect(subject):
    """Playwright's, imported late so that the other tests can be collected without it."""
    from playwright import sync_api

    return sync_api.expect(subject)


class Visit:
    def __init__(self, page, api):
        self.page, self.api = page, api
        self.refusals = set()
        """Statuses that the test provokes. Chromium logs each as an error."""
        self.errors, self.requests = [], []
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.context.on("request", lambda request: self.requests.append(request.url))

    def check(self):
        provoked = tuple(f"responded with a status of {status}" for status in self.refusals)
        errors = [error for error in self.errors if not any(text in error for text in provoked)]
        assert not errors, errors
        own = str(self.api.base_url)
        foreign = [url for url in self.requests if not url.startswith((f"{own}/", f"blob:{own}/", "data:"))]
        assert not foreign, foreign

    def field(self, path):
        return self.page.locator(f'[name="{path}"]:visible')

    def remark(self, path):
        """What stands beside a field."""
        return self.page.locator(f"#{self.field(path).get_attribute('aria-describedby')}")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=isinstance(name, str))

    def press(self, name):
        self.button(name).click()

    def answer(self, name):
        self.page.get_by_role("alertdialog").get_by_role("button", name=name).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def unfold(self, title):
        self.page.locator("summary:visible", has_text=title).click()

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)

    def snr(self):
        """Waits for the preview of what the form shows."""
        expect(self.page.locator("#prediction")).not_to_have_class(re.compile("stale"))
        return float(self.page.locator("#predict-figures .value").first.text_content())

    def curves(self, plot):
        """The largest size of each curve that a plot shows."""
        expect(self.page.locator(f"#{plot} .main-svg").first).to_be_visible()
        script = "plot => plot.data.map(t => [t.name ?? t.type, Math.max(...(t.z ?? t.y).flat().map(Math.abs))])"
        return dict(self.page.locator(f"#{plot}").evaluate(script))

    def play(self):
        self.press("Upload")
        self.shows("#awg-loaded", "as in the form")
        self.press("Start")
        self.shows("#awg-state", "Running")

    def save(self):
        """The newest experiment, once the form is in the history."""
        self.press("Save to history")
        self.shows("#predict-messages", "in the history")
        return self.api.get(f"/v1/experiments/{self.stored('experiments')[0]['id']}").json()

    def open(self, experiment):
        self.tab("History")
        self.page.locator(f'[data-id="{experiment["id"]}"]').get_by_role("button").click()
        expect(self.page.locator('#history-rows [aria-current="true"]')).to_have_attribute("data-id", experiment["id"])
        self.press("Open in the form")
        expect(self.page.locator("#predict")).to_be_visible()

    def stored(self, what):
        return self.api.get(f"/v1/{what}").json()["items"]
