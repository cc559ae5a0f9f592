"""Runs the manual's wheat tender on a real coordinator, and photographs the dashboard."""

import secrets
import shutil
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import pvcg
from pvcg.lab.stack import Service

IMAGES = Path(__file__).resolve().parents[2] / "docs/images"
OFFERS = {"farm": (12, 15), "mill": (20, 25), "co-op": (10, 30)}
TERMS = {"title": "Winter wheat", "unit": "t", "currency": "EUR", "buy": 20, "max_price": 40}
ITEMS = [
    {"name": "Wheat", "unit": "t", "buy": 20, "max_price": 40},
    {"name": "Barley", "unit": "t", "buy": 15, "max_price": 30},
    {"name": "Oats", "unit": "t", "buy": 5, "max_price": 35},
]
TYPED_BID = {
    "Wheat: EUR per t": "18",
    "Wheat: From quantity": "10",
    "Wheat: the price is": "15",
    "Barley: EUR per t": "12.50",
    "Barley: At most": "8",
    "Fixed cost": "40",
}
_WIDTH, _HEIGHT = 1200, 700
_TO_THE_PAYMENTS, _TO_THE_EXAMPLE = 768, 1122
_OPEN_FOR = timedelta(seconds=15)


class Camera:
    def __init__(self, page: Page, url: str) -> None:
        self.page, self.url = page, url

    def sign_in(self, token: str) -> None:
        self.page.context.clear_cookies()
        self.page.goto(self.url)
        self.page.get_by_label("Token").fill(token)
        self.press("Sign in")

    def press(self, name: str) -> None:
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=name, exact=True).click()

    def take(self, name: str, path: str | None = None, height: int = _HEIGHT) -> None:
        if path:
            self.page.goto(self.url + path)
        self.page.wait_for_load_state("networkidle")
        area = {"x": 0, "y": 0, "width": _WIDTH, "height": height}
        self.page.screenshot(path=IMAGES / f"{name}.png", full_page=True, clip=area)
        print(f"Wrote {IMAGES / name}.png")


def review(camera: Camera) -> None:
    page, close = camera.page, datetime.now(UTC) + timedelta(days=7)
    page.goto(f"{camera.url}/auctions/new")
    for field, value in (TERMS | {"closes_at": f"{close:%Y-%m-%dT12:00}"}).items():
        page.fill(f"[name={field}]", str(value))
    camera.press("Review")
    camera.take("review", height=_HEIGHT + 80)


def bid(camera: Camera, buyer: pvcg.Client, credential: str) -> None:
    page, close = camera.page, datetime.now(UTC) + timedelta(days=7)
    tender = buyer.start(
        title="Grain", currency="EUR", items=ITEMS, show_quantities=True, closes_at=close
    )
    camera.sign_in(credential)
    page.goto(f"{camera.url}/tenders/{tender.id}")
    page.get_by_text("Add a price break").first.click()
    for label, text in TYPED_BID.items():
        page.get_by_label(label).fill(text)
    page.get_by_text("plus your fixed cost").wait_for()
    camera.take("bid", height=_TO_THE_EXAMPLE)
    tender.cancel()


def run_tender(buyer: pvcg.Client, url: str, credentials: dict[str, str]) -> pvcg.Auction:
    tender = buyer.start(**TERMS, closes_at=datetime.now(UTC) + _OPEN_FOR)
    for name, (tonnes, price) in OFFERS.items():
        with pvcg.Client(url, credentials[name]) as supplier:
            cost = {"kind": "table", "quantities": [tonnes], "marginal_costs": [price]}
            supplier.request("PUT", f"tenders/{tender.id}/bid", {"cost": cost})
    tender.wait()
    return tender


def photograph(camera: Camera, token: str) -> None:
    with pvcg.Client(camera.url, token) as buyer:
        credentials = {name: buyer.add_supplier(name).credential for name in OFFERS}
        camera.sign_in(token)
        camera.take("suppliers", "/suppliers")
        review(camera)
        bid(camera, buyer, credentials["farm"])
        tender = run_tender(buyer, camera.url, credentials)
        for credential in credentials.values():  # which acknowledges the award
            camera.sign_in(credential)
            camera.page.goto(f"{camera.url}/statements/{tender.id}")
        camera.sign_in(token)
        camera.take("result", f"/auctions/{tender.id}", _TO_THE_PAYMENTS)
        tender.deliver(in_full=True)
        tender.settle()
        buyer.record_payout("farm", "EUR", "300.00", reference="transfer 1042")
        camera.take("balances", "/balances")


def main() -> None:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("error: the pictures need Chromium; on Debian, run: sudo apt install chromium")
    token = secrets.token_hex(24)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        command = ["pvcg", "serve", "--port", "0", "--database", f"sqlite:///{folder}/pvcg.db"]
        with Service(command, Path(folder, "log"), {"PVCG_OPERATOR_TOKEN": token}) as server:
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_page(viewport={"width": _WIDTH, "height": 400}, timezone_id="UTC")
            page.set_default_timeout(120_000)
            photograph(Camera(page, server.address()), token)


if __name__ == "__main__":
    main()
