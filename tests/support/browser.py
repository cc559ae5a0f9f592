"""The steps that every test in a browser takes."""

import os
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.support.coordinators import TOKEN

ZONE = ZoneInfo("Asia/Kolkata")
MARKUP = '<img src=x onerror="alert(1)"><b>x</b>'
# An uploaded table's own first rows may scroll.
CLIPPED = """[...document.querySelectorAll(".scroll > table:not(#first-rows)")]
  .filter(table => table.offsetWidth > table.parentNode.clientWidth + 1).map(table => table.id)"""
expect.set_options(timeout=60_000)


def sign_in(page, coordinator, token=TOKEN):
    page.context.clear_cookies()
    page.goto(coordinator.url)
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def assert_markup_is_text(page):
    expect(page.locator("main")).to_contain_text(MARKUP)
    assert page.locator("main b, img[src=x]").count() == 0


def snapshot(page, name):
    """Nothing may be wider than the screen. With SCREENSHOTS set, keeps a picture there."""
    width = page.viewport_size["width"]
    page.wait_for_load_state("networkidle")
    assert page.evaluate("document.documentElement.scrollWidth") <= width, name
    assert page.evaluate(CLIPPED) == [], name
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True)
