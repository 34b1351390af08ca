"""Headless Chromium that can reach nothing but local files, for tests and benchmarks."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=1400,1000",
]
CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    """Yield a Selenium driver."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = str(CHROMIUM)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * as_root]:
            options.add_argument(flag)
        # Given the driver's path, Selenium neither looks for one online nor reports its use.
        with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
            yield browser


def open_page(browser: Any, path: Path) -> float:
    """Load a report, and return the seconds until its last chart was drawn."""
    from selenium.webdriver.support.wait import WebDriverWait

    def drawn(_: Any) -> Any:
        assert not (errors := browser.get_log("browser")), errors
        return browser.execute_script("return document.body.dataset.drawn")

    browser.get(path.as_uri())
    return float(WebDriverWait(browser, 120).until(drawn)) / 1000
