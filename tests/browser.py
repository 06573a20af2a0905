"""What goes wrong with a report in a real browser."""

import shutil

OVERFLOWING = """() => {
  document.querySelectorAll("details").forEach(x => x.open = true);
  const page = document.documentElement;
  const clipped = [...document.querySelectorAll("body *")].filter(x =>
    x.getBoundingClientRect().right > page.clientWidth + 1 || (x.clientWidth && x.scrollWidth > x.clientWidth + 1));
  const sideways = page.scrollWidth > page.clientWidth ? ["the page scrolls sideways"] : [];
  return [...sideways, ...clipped.map(x => x.tagName + " " + x.textContent.slice(0, 40))];
}"""


def chromium():
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


def problems(path):
    """Sideways scroll, clipped text and network requests, on a phone and on a desktop, with every section open."""
    from playwright.sync_api import sync_playwright

    found = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium()).new_page()
        page.on("request", lambda x: x.url.startswith(("data:", path.as_uri())) or found.append(x.url))
        for width in (375, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(path.as_uri())
            found += [f"{width}: {x}" for x in page.evaluate(OVERFLOWING)]
    return found
