"""A tender of six items and four suppliers, in a browser from its announcement to a payout."""

from contextlib import closing
from datetime import datetime, timedelta

from playwright.sync_api import expect

from pvcg.storage.database import Database
from tests.support.browser import MARKUP, ZONE, assert_markup_is_text, press, sign_in, snapshot
from tests.support.tenders import enrol, run_out
from tests.support.tools import figures

DESKTOP, PHONE = 1280, 390
TYPED = [("Flour", "kg", "1000", "3"), ("Sugar", "kg", "400", "2"), ("Butter", "kg", "100", "9")]
UPLOADED = "Item,Unit,Quantity,Highest price\nYeast,kg,20,6\nSalt,kg,50,1\nVanilla,g,200,0.5\n"
# The best two are the mill (1,670) and the dairy (700), which leave a surplus of 2,500.
# Without the mill, the wholesaler's and the dairy's would be 1,900, so the mill's lead is 600.
# Without the dairy, the mill's and the wholesaler's would be 2,390, so the dairy's lead is 110.
PAID = {"mill": 2270, "dairy": 810, "wholesaler": 0, "spices": 0}


def resize(page, width):
    page.set_viewport_size({"width": width, "height": 800})


def look(page, name):
    """Check the page at both widths, and then go on at the one that it had."""
    own = page.viewport_size["width"]
    for width in (DESKTOP + PHONE - own, own):
        resize(page, width)
        page.evaluate("fitTables()")
        snapshot(page, f"items-{name}")


def go(page, name, role="button"):
    with page.expect_navigation():
        press(page, name, role)


def upload(page, field, path):
    with page.expect_navigation():
        page.set_input_files(f"[name={field}]", path)


def fill(page, typed):
    for label, text in typed.items():
        page.get_by_label(label).last.fill(text)


def announce(page, url, folder):
    page.goto(f"{url}/auctions/new")
    page.get_by_label("Several items").check()
    press(page, "Add an item")
    for row, texts in zip(page.locator(".row.item").all(), TYPED, strict=True):
        for box, text in zip(row.locator("input").all(), texts, strict=False):
            box.fill(text)
    close = f"{datetime.now(ZONE) + timedelta(days=1):%Y-%m-%dT%H:%M}"
    typed = {"title": "Bakery", "currency": "EUR", "closes_at": close, "description": MARKUP}
    for field, text in (typed | {"max_winners": "2", "handicaps": "spices: Salt = 0,1"}).items():
        page.fill(f"[name={field}]", text)
    (folder / "items.csv").write_text(UPLOADED)
    upload(page, "items", folder / "items.csv")
    expect(page.locator(".row.item")).to_have_count(6)
    look(page, "form")
    go(page, "Review")
    expect(page.locator("#cost")).to_contain_text("You pay at most 4,970.00 EUR")
    look(page, "review")
    go(page, "Announce the tender")
    return page.url.rpartition("/")[2]


def mill_types_a_price_break(page, _):
    fill(page, {"Flour: EUR per kg": "1,50", "Sugar: EUR per kg": "1", "Salt: EUR per kg": "0.4"})
    page.get_by_role("group", name="Flour").get_by_text("Add a price break").click()
    fill(page, {"Flour: From quantity": "500", "Flour: the price is": "1.20", "Fixed cost": "50"})
    expect(page.locator("#example")).to_contain_text("comes to 1,670.00 EUR")
    look(page, "bid-form")
    go(page, "Check the bid")
    look(page, "draft")
    go(page, "Change it")
    expect(page.get_by_label("Flour: the price is")).to_have_value("1.2")


def dairy_offers_a_package(page, _):
    fill(page, {"Butter: EUR per kg": "7", "Yeast: EUR per kg": "4"})
    press(page, "Add a package")
    fill(page, {"Package: Butter": "100", "Package: Yeast": "20", "Price for it all": "700"})
    press(page, "Add a discount")
    fill(page, {"From an order of": "500", "take off": "5%"})
    expect(page.locator("#example")).to_contain_text("741.00 EUR: 780.00 EUR, less 5%")
    look(page, "package")


def wholesaler_uploads_the_sheet(page, folder):
    page.get_by_text("Fill in a spreadsheet instead").click()
    with page.expect_download() as download:
        press(page, "Download the sheet", "link")
    sheet = download.value.path().read_text("utf-8")
    for item, price in {"Flour": 1.7, "Sugar": 1.35, "Butter": 7.2, "Yeast": 4.5}.items():
        sheet = sheet.replace(f"{item},kg,0,", f"{item},kg,0,{price}")
    (folder / "sheet.csv").write_text(sheet.replace("Salt,kg,0,", "Salt,kg,0,0.6"), "utf-8")
    upload(page, "sheet_file", folder / "sheet.csv")
    expect(page.get_by_label("Sugar: EUR per kg")).to_have_value("1.35")
    look(page, "sheet")


def spices_mends_a_mistake(page, _):
    expect(page.locator("#handicap")).to_contain_text("0.10 EUR for Salt")
    fill(page, {"Vanilla: EUR per g": "0.3", "Salt: At most": "30"})
    go(page, "Check the bid")
    expect(page.get_by_role("alert")).to_contain_text("Salt: give a price")
    assert "422" in page.problems.pop()
    fill(page, {"Salt: EUR per kg": "0.9"})


BIDDING = {
    "mill": (PHONE, mill_types_a_price_break),
    "dairy": (DESKTOP, dairy_offers_a_package),
    "wholesaler": (DESKTOP, wholesaler_uploads_the_sheet),
    "spices": (PHONE, spices_mends_a_mistake),
}


def test_from_announcement_to_payout(page, deployment, tmp_path):
    coordinator = deployment.coordinator()
    tokens = {n: own["Authorization"].split()[1] for n, own in enrol(coordinator, PAID).items()}
    sign_in(page, coordinator)
    key = announce(page, coordinator.url, tmp_path)
    for name, (width, bid) in BIDDING.items():
        resize(page, width)
        sign_in(page, coordinator, tokens[name])
        go(page, "Bakery", "link")
        assert page.locator("#handicap").count() == (name == "spices")
        bid(page, tmp_path)
        go(page, "Check the bid")
        go(page, "Send this bid")
        expect(page.get_by_text("Your bid is in")).to_be_visible()
    with closing(Database(str(tmp_path / "pvcg.db"))) as database:
        run_out(database, key)
    paid = figures(coordinator.wait(key)["result"], "payment")
    assert {name: round(amount, 6) for name, amount in paid.items()} == PAID
    page.goto(f"{coordinator.url}/statements/{key}")
    expect(page.locator("#why")).to_contain_text("without the limit on the number of winners")
    look(page, "loser")

    sign_in(page, coordinator)
    go(page, "Bakery", "link")
    expect(page.locator("#awards td.won")).to_have_count(5)
    expect(page.locator("#awards tr", has_text="Flour").first).to_contain_text("1.70 each")
    expect(page.locator("#payments strong")).to_have_text(["810.00", "2,270.00"])
    expect(page.locator("#unmet tbody th")).to_have_text(["Vanilla"])
    assert_markup_is_text(page)
    look(page, "result")
    page.get_by_text("Each winner's award, to print").click()
    page.evaluate("window.print = () => {}; null")
    page.locator(".award", has_text="Award to mill").get_by_role("button").click()
    page.emulate_media(media="print")
    printed = page.inner_text("body")
    assert "2,270.00 EUR" in printed and "dairy" not in printed
    look(page, "printed")
    page.emulate_media(media="screen")

    go(page, "Deliveries", "link")
    page.get_by_label("Sugar delivered by mill").fill("300")
    go(page, "Mark the rest as delivered in full")
    look(page, "deliveries")
    go(page, "Preview the settlement")
    go(page, "Settle now")
    look(page, "settled")
    go(page, "What is still to pay", "link")
    go(page, "mill", "link")
    page.fill("[name=amount]", "2070")  # the 100 kg of sugar that it lacked were worth 200
    page.fill("[name=reference]", "transfer 1")
    go(page, "Record the payout")
    assert coordinator.get("balances?party=mill")["items"][0]["balance"] == "0.00"
    page.goto(f"{coordinator.url}/auctions/{key}/settlement")
    go(page, "Tender the rest")
    expect(page.locator("[name=item_buy]")).to_have_value("100")

    sign_in(page, coordinator, tokens["mill"])
    go(page, "Bakery", "link")
    expect(page.locator(".tile", has_text="Owed to you")).to_contain_text("2,070.00 EUR")
    expect(page.locator(".award tbody th")).to_have_text(["Flour", "Sugar", "Salt"])
    assert "dairy" not in page.inner_text("main")
    look(page, "statement")
