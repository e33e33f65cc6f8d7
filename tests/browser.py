"""Headless Chromium, driven through its DevTools pipe.

with open_page(url, width=390) as page:
    page.wait_for("document.querySelector('#sky svg')")
    assert "G07" in page.text and not page.errors and page.is_self_contained
"""

import atexit
import base64
import json
import os
import select
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from tests.support import program

PATIENCE_S = 90
_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--remote-debugging-pipe",
    *["--no-sandbox"] * (os.geteuid() == 0),  # it will not start as root otherwise
]


@contextmanager
def open_page(url, *, width=1100, height=800, dark=False):
    """A tab of the one browser that this process's tests share."""
    page = Page(_browser(), url)
    try:
        page.look(width=width, height=height, dark=dark)
        page.call("Page.navigate", url=url)
        page.wait_for("location.href != 'about:blank' && document.readyState == 'complete'")
        yield page
    finally:
        page.close()


@cache
def _browser():
    return _Browser()


class _Browser:
    def __init__(self):
        # Chromium takes commands on descriptor 3 and answers on 4.
        pipes = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null'
        command = ["sh", "-c", pipes, "sh", program("chromium"), *_FLAGS]
        self.pages = {}  # by session
        self._unread, self._count, self._profile = b"", 0, tempfile.mkdtemp()
        self._process = subprocess.Popen(
            [*command, f"--user-data-dir={self._profile}", "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        atexit.register(self._quit)

    def call(self, method, session=None, /, **parameters):
        self._count += 1
        command = {"id": self._count, "method": method, "params": parameters}
        command |= {"sessionId": session} if session else {}
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        while (message := self._read()).get("id") != self._count:
            if page := self.pages.get(message.get("sessionId")):
                page.note(message.get("method"), message.get("params"))
        assert "result" in message, message
        return message["result"]

    def _read(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_S)[0], "Chromium hangs"
            data = self._process.stdout.read(1 << 20)
            assert data, "Chromium has quit"
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def _quit(self):
        with self._process, suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        shutil.rmtree(self._profile, ignore_errors=True)


class Page:
    def __init__(self, browser, url):
        self.url = url
        self.errors = []  # exceptions, console errors, failed loads and policy violations
        self.requests = []  # URLs
        self._browser = browser
        self._target = browser.call("Target.createTarget", url="about:blank")
        attached = browser.call("Target.attachToTarget", **self._target, flatten=True)
        self._session = attached["sessionId"]
        browser.pages[self._session] = self
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    @property
    def html(self):
        """The DOM as the scripts have left it."""
        return self.evaluate("document.documentElement.outerHTML")

    @property
    def text(self):
        return self.evaluate("document.body.innerText")

    @property
    def is_self_contained(self):
        origin = self.evaluate("location.origin")
        return all(url.startswith((f"{origin}/", "data:")) for url in self.requests)

    @property
    def fits_its_width(self):
        return self.evaluate("document.documentElement.scrollWidth <= innerWidth")

    def look(self, *, width, height=800, dark=False):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.call("Emulation.setEmulatedMedia", features=[scheme])

    def evaluate(self, expression):
        answer = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def count(self, selector):
        return self.evaluate(f"document.querySelectorAll({json.dumps(selector)}).length")

    def wait_for(self, expression):
        deadline_s = time.monotonic() + PATIENCE_S
        while not self.evaluate(f"Boolean({expression})"):
            assert time.monotonic() < deadline_s, f"never true: {expression}; {self.errors}"
            time.sleep(0.1)

    def screenshot(self, path):
        """The whole page, as PNG."""
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.call(
            "Page.captureScreenshot", captureBeyondViewport=True, clip=size | {"scale": 1}
        )
        Path(path).write_bytes(base64.b64decode(shot["data"]))

    def call(self, method, **parameters):
        return self._browser.call(method, self._session, **parameters)

    def close(self):
        del self._browser.pages[self._session]
        self._browser.call("Target.closeTarget", **self._target)

    def note(self, event, details):
        if event == "Network.requestWillBeSent":
            self.requests.append(details["request"]["url"])
        elif event == "Runtime.exceptionThrown":
            self.errors.append(str(details["exceptionDetails"]))
        elif event == "Runtime.consoleAPICalled" and details["type"] == "error":
            self.errors.append(str(details["args"]))
        elif event == "Log.entryAdded" and details["entry"]["level"] == "error":
            self.errors.append(details["entry"]["text"])
