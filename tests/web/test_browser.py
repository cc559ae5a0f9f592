import json
import os
import re
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from pvcg.storage.database import Database
from tests.support.agents import Agents
from tests.support.browser import MARKUP, ZONE, assert_markup_is_text, press, sign_in, snapshot
from tests.support.coordinators import TOKEN
from tests.support.markets import blocks, correlated_prior, demand
from tests.support.tenders import enrol, later, run_out, table, wheat
from tests.support.tools import MARKETS, figures, run


def test_from_signing_in_to_the_report(page, deployment, agents, tmp_path):
    own, coordinator, go_on = (
        deployment.supplier("own"),
        deployment.coordinator(),
        threading.Event(),
    )
    coordinator.register(agents)

    def interfere(call, handler):
        if call.who == "s7" and call.epoch == 1:
            return handler.reply(500, {"detail": MARKUP})
        return call.epoch == 3 and not go_on.wait(60)

    agents.interfere = interfere
    sign_in(page, coordinator)
    press(page, "Suppliers", "link")
    for field, text in {"name": MARKUP, "url": own.address(), "token": "own-token"}.items():
        page.fill(f"[name={field}]", text)
    press(page, "Add supplier")
    credential = page.inner_text("#credential")
    expect(page.locator("#suppliers tr", has_text=MARKUP)).to_contain_text("reachable")
    assert_markup_is_text(page)

    page.goto(f"{coordinator.url}/auctions/new")
    page.select_option("[name=kind]", "power")
    page.fill("[name=scale]", "100")
    page.fill("[name=exponent]", "2")
    expect(page.locator("#preview-message")).to_contain_text("not concave")
    page.fill("[name=exponent]", "0,5")
    expect(page.locator("#preview")).to_be_visible()
    assert_markup_is_text(page)
    page.check("[name=allow_missing]")
    page.select_option("[name=shortfall]", "forfeit")
    press(page, "Review")
    assert_markup_is_text(page)
    press(page, "Start auction")
    page.wait_for_selector("#auction")
    page.evaluate("window.neverReloaded = true")
    expect(page.locator("#progress")).to_have_text("Epoch 2 of 8")
    assert_markup_is_text(page)
    go_on.set()
    expect(page.locator("#status")).to_have_text("completed")
    assert page.evaluate("window.neverReloaded")

    address, key = page.url, page.url.rpartition("/")[2]
    paid = figures(coordinator.get(f"auctions/{key}")["result"], "payment")
    shown = [float(text) for text in page.locator("#payments strong").all_inner_texts()]
    assert shown == pytest.approx([each for each in paid.values() if each], abs=0.005)
    press(page, "Deliveries", "link")
    press(page, "Mark the rest as delivered in full")
    expect(page.get_by_label("Delivered by s4")).not_to_be_empty()
    page.get_by_label("Delivered by s4").fill("0")
    press(page, "Preview the settlement")
    press(page, "Settle now")
    expect(page.locator("#ledger tr", has_text="s4")).to_contain_text("forfeit")
    assert_markup_is_text(page)
    page.goto(address)
    with page.expect_download() as download:
        press(page, "Report", "link")
    download.value.save_as(tmp_path / "report.html")
    page.locator("#awards a", has_text=MARKUP).click()
    expect(page.get_by_text("Why this payment")).to_be_visible()
    assert_markup_is_text(page)

    page.set_viewport_size({"width": 360, "height": 700})
    for url in (address, (tmp_path / "report.html").as_uri()):
        page.goto(url)
        assert_markup_is_text(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 8

    sign_in(page, coordinator, credential)
    press(page, key, "link")
    assert_markup_is_text(page)
    expect(page.locator("#ledger")).to_contain_text(f"{paid[MARKUP]:.2f} USD")
    assert "s5" not in page.inner_text("main")


def assert_on_screen(page, locator):
    box = locator.bounding_box()
    assert box["x"] + box["width"] <= page.viewport_size["width"]


@pytest.mark.parametrize("width", [1280, 390])
def test_from_invitation_to_offer_to_a_corrected_statement(
    page, deployment, agents, tmp_path, width
):
    coordinator, prices = deployment.coordinator(), tmp_path / "prices.csv"
    coordinator.register(agents)
    page.set_viewport_size({"width": width, "height": 800})
    sign_in(page, coordinator)
    press(page, "Suppliers", "link")
    page.get_by_label("Supplier to invite").fill("farm")
    press(page, "Invite")
    invitation = page.inner_text("#invitation")
    snapshot(page, "invited")

    press(page, "Sign out")
    page.get_by_label("Token").fill(invitation)
    press(page, "Sign in")
    credential = page.inner_text("#credential")
    press(page, "Make a standing offer", "link")
    prices.write_text("quantity;marginal_cost\n2,5;4,00\n6;30,00\n")
    page.set_input_files("[name=file]", prices)
    page.fill("[name=unit]", "t")
    page.fill("[name=currency]", "EUR")
    press(page, "Read the table")
    expect(page.locator("main")).to_contain_text("The buyer can see all the prices")
    expect(page.locator("#offer tbody tr").first).to_contain_text("2.5")
    page.select_option("[name=lasting]", "repeated")
    page.fill("[name=good]", "wheat")
    snapshot(page, "offer")
    press(page, "Save as my standing offer")
    expect(page.get_by_text("In force")).to_be_visible()

    sign_in(page, coordinator)
    press(page, "New auction", "link")
    page.select_option("[name=kind]", "power")
    for field, text in {
        "title": "Winter wheat",
        "good": "Wheat",
        "unit": "t",
        "currency": "eur",
        "scale": "100",
        "exponent": "0.5",
    }.items():
        page.fill(f"[name={field}]", text)
    page.get_by_text("More settings").click()
    expect(page.get_by_text("Only if a supplier runs an agent")).to_be_visible()
    snapshot(page, "new")
    press(page, "Review")
    expect(page.locator("#cost")).to_contain_text("no limit")
    press(page, "Start auction")
    expect(page.locator("#status")).to_have_text("completed")
    address = page.url
    expect(page.locator("#terms")).to_contain_text("100 · y^0.5")
    chart = page.get_by_alt_text("Chart: Payments")
    chart.hover(
        position={"x": chart.bounding_box()["width"] / 3, "y": chart.bounding_box()["height"] / 5.5}
    )
    expect(page.locator(".tip")).to_contain_text("farm: ")

    press(page, "Deliveries", "link")
    page.get_by_label("Delivered by farm").fill("2.4")
    press(page, "Preview the settlement")
    expect(page.locator("form [role=alert]")).to_contain_text("no delivery is recorded")
    assert "409" in page.problems.pop()
    press(page, "Mark the rest as delivered in full")
    expect(page.locator("#deliveries")).to_contain_text(
        "0.1 t short of the award of 2.5, which costs it"
    )
    assert_on_screen(page, page.get_by_label("Delivered by farm"))
    snapshot(page, "deliveries")
    press(page, "Preview the settlement")
    snapshot(page, "preview")
    assert coordinator.get("ledger")["total"] == 0
    press(page, "Settle now")
    page.select_option("[name=supplier]", "farm")
    page.get_by_label("Delivered in all").fill("2")
    page.get_by_label("Reason").fill(MARKUP)
    press(page, "Preview the correction")
    expect(page.locator("#correction")).to_contain_text("The correction changes that by -")
    snapshot(page, "correcting")
    press(page, "Correct")
    assert_markup_is_text(page)
    snapshot(page, "corrected")
    entries = [
        float(e["amount"]) for e in coordinator.get("ledger")["items"] if e["party"] == "farm"
    ]
    for name in ("Ledger", "Activity"):
        press(page, name, "link")
        assert_markup_is_text(page)
        snapshot(page, name.lower())
    page.goto(address)
    expect(page.locator("#payments tr", has_text="farm").locator("strong")).to_have_text(
        f"{sum(entries):.2f}"
    )
    snapshot(page, "auction")
    press(page, "Run again")
    press(page, "Review")
    press(page, "Start auction")
    expect(page).not_to_have_url(address)
    expect(page.locator("#status")).to_have_text("completed")
    press(page, "Suppliers", "link")
    press(page, "farm", "link")
    expect(page.locator("main")).to_contain_text("1 unsettled award")
    press(page, "Remove")

    sign_in(page, coordinator, credential)
    page.get_by_role("link", name="Winter wheat").last.click()
    expect(page.locator(".tile", has_text="Owed to you")).to_contain_text(f"{sum(entries):.2f} EUR")
    snapshot(page, "statement")


BIDS = {
    "farm": "quantity;marginal_cost\n8;10,50\n12;20,00",
    "mill": "quantity,marginal_cost\n5,30\n15,12",  # a volume discount
    "co-op": "Menge (t);Angebot (EUR/t)\n20;25,00",
}


def bid_by_link(page, name, link):
    """Gives the supplier's credential."""
    page.context.clear_cookies()
    page.goto(link)
    snapshot(page, "tender-join")
    press(page, "Join")
    credential = page.inner_text("#credential")
    snapshot(page, "tender-joined")
    press(page, "See your tenders", "link")
    snapshot(page, "tender-list")
    press(page, "Winter wheat", "link")
    assert_markup_is_text(page)
    expect(page.locator("header")).to_contain_text(f"Signed in as supplier {name}")
    page.get_by_text("Paste or upload a price table of your own").click()
    if name == "farm":
        snapshot(page, "tender-empty")
        page.fill("[name=table]", "40,62.50")
        with page.expect_navigation():
            press(page, "Read the table")
        snapshot(page, "tender-no-headings")
        expect(page.locator("#reading")).to_be_attached()
        expect(page.get_by_text("Put quantity,price on its first line")).to_have_count(1)
        assert "422" in page.problems.pop()
    page.fill("[name=table]", BIDS[name])
    page.locator("[name=table]").blur()
    expect(page.locator("#first-rows")).to_be_visible()
    if name == "mill":
        expect(page.locator("#reading")).to_contain_text("choose “Holds for further units only”")
        page.select_option("[name=falling]", label="Holds for further units only")
    if name == "co-op":
        page.select_option("[name=column_marginal_cost]", "Angebot (EUR/t)")
        page.select_option("[name=column_amount]", "Menge (t)")
        page.select_option("[name=counting]", "sizes")
        expect(page.locator("#reading .good")).to_contain_text("each block's own size")
        snapshot(page, "tender-columns")
    press(page, "Read the table")
    snapshot(page, f"tender-draft-{name}")
    press(page, "Send this bid")
    expect(page.get_by_text("Your bid is in")).to_be_visible()
    return credential


@pytest.mark.parametrize("width", [1280, 390])
def test_a_tender_from_its_announcement_to_the_payout(page, deployment, tmp_path, width):
    coordinator, links = deployment.coordinator(), {}
    page.set_viewport_size({"width": width, "height": 800})
    sign_in(page, coordinator)
    press(page, "Suppliers", "link")
    for name in (*BIDS, "silent"):
        page.get_by_label("Supplier to invite").fill(name)
        press(page, "Invite")
        press(page, "Copy the link")
        expect(page.get_by_role("button", name="Copied")).to_be_visible()
        links[name] = page.evaluate("navigator.clipboard.readText()")
    page.goto(f"{coordinator.url}/auctions/new")
    close = (datetime.now(ZONE) + timedelta(days=1)).replace(second=0, microsecond=0)
    typed = {
        "unit": "t",
        "currency": "EUR",
        "buy": "20",
        "max_price": "40,50",
        "description": MARKUP,
    }
    page.fill("[name=buy]", "20")
    press(page, "Review")
    expect(page.get_by_role("alert")).to_have_text("Highest price per unit: fill this in")
    expect(page.locator("[aria-invalid]")).to_have_attribute("name", "max_price")
    assert "422" in page.problems.pop()
    for field, text in (
        typed | {"closes_at": f"{close:%Y-%m-%dT%H:%M}", "title": "Winter wheat"}
    ).items():
        page.fill(f"[name={field}]", text)
    snapshot(page, "tender-form")
    page.keyboard.press("Enter")
    expect(page.locator("#cost")).to_contain_text("You pay at most 810.00 EUR")
    announced = f"{close:%Y-%m-%d %H:%M} GMT+5:30 ({close.astimezone(UTC):%Y-%m-%d %H:%M} UTC)"
    expect(page.locator("#terms time")).to_have_text(announced)
    snapshot(page, "tender-review")
    press(page, "Announce the tender")
    expect(page.locator("#status")).to_have_text("open")
    address, key, close = page.url, page.url.rpartition("/")[2], close + timedelta(hours=2)
    page.fill("[name=closes_at]", f"{close:%Y-%m-%dT%H:%M}")
    with page.expect_navigation():
        press(page, "Extend the deadline")
    assert datetime.fromisoformat(coordinator.get(f"auctions/{key}")["closes_at"]) == close

    credentials = {name: bid_by_link(page, name, links[name]) for name in BIDS}
    expect(page.locator("#terms")).to_contain_text("extended from")
    snapshot(page, "tender-bid")
    with page.expect_download() as download:
        press(page, "Receipt", "link")
    download.value.save_as(tmp_path / "receipt.json")

    sign_in(page, coordinator)
    press(page, "Winter wheat", "link")
    expect(page.locator("#progress")).to_contain_text("3 of 4 have bid: co-op, farm, mill")
    page.screenshot(
        path=f"{os.environ.get('SCREENSHOTS', tmp_path)}/tender-open-{width}.png", full_page=True
    )
    with closing(Database(str(tmp_path / "pvcg.db"))) as database:
        run_out(database, key)
    expect(page.locator("#status")).to_have_text("completed")
    expect(page.locator("#terms time")).to_have_text(announced)
    with page.expect_download() as download:
        press(page, "Report", "link")
    download.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("#terms time")).to_have_text(announced)
    # The farm's 8 t and the mill's 12 t cost 318. Without the mill it is 364, without the farm 395.
    result = coordinator.get(f"auctions/{key}")["result"]
    assert figures(result, "payment") == pytest.approx(
        {"co-op": 0, "farm": 161, "mill": 280, "silent": 0}
    )
    page.goto(address)
    expect(page.locator(".tile", has_text="Buyer's margin")).to_contain_text("369.00")
    snapshot(page, "tender-result")
    page.locator("#awards a", has_text="mill").click()
    snapshot(page, "tender-payment")
    page.goto(address)
    press(page, "Deliveries", "link")
    for step in ("Mark the rest as delivered in full", "Preview the settlement", "Settle now"):
        with page.expect_navigation():
            press(page, step)
    press(page, "What is still to pay", "link")
    press(page, "mill", "link")
    page.fill("[name=amount]", "280,00")
    page.fill("[name=reference]", MARKUP)
    press(page, "Record the payout")
    expect(page.locator("#payouts")).to_contain_text("280.00 EUR")
    assert_markup_is_text(page)
    snapshot(page, "tender-account")
    press(page, "Balances", "link")
    snapshot(page, "tender-balances")
    page.check("[name=due]")
    press(page, "Filter")
    expect(page.locator("#balances tbody th")).to_have_text(["farm"])

    sign_in(page, coordinator, credentials["mill"])
    press(page, "Winter wheat", "link")
    expect(page.locator("#why")).to_contain_text(re.compile("234.00 EUR.*46.00 EUR.*280.00 EUR"))
    expect(page.locator(".tile", has_text="Unit price")).to_contain_text("23.3")
    assert "farm" not in page.inner_text("main")
    snapshot(page, "tender-statement")
    (tmp_path / "transcript.json").write_text(
        json.dumps(coordinator.get(f"auctions/{key}/transcript"))
    )
    assert (
        "co-op"
        in run(
            "pvcg", "verify", "transcript.json", "--receipts", "receipt.json", cwd=tmp_path
        ).stdout
    )
    assert links["farm"].partition("#")[2] not in (tmp_path / "coordinator.log").read_text()


def test_uploads_tables_cancelling_and_a_consumers_type(page, deployment, tmp_path):
    coordinator, offers = deployment.coordinator(), tmp_path / "offers.csv"
    sign_in(page, coordinator)
    press(page, "Exact clearing", "link")
    offers.write_text(
        "supplier,quantity,marginal_cost\n" + "".join(f"p{k},100,{k}\n" for k in range(60))
    )
    page.set_input_files("[name=offers]", offers)
    page.set_input_files("[name=demand]", MARKETS / "demand.csv")
    press(page, "Clear")
    expect(page.locator(".pager").first).to_contain_text("1 to 25 of 60")
    press(page, "At its own prices")
    expect(page.locator("#payments tbody th").first).to_have_text("p38")
    page.get_by_label("Search the table").first.fill("p5")
    expect(page.locator("#awards tbody tr:visible")).to_have_count(11)

    with Agents({"suppliers": [blocks("a", [1], [1])], "revenue": demand([1], [9])}) as agents:
        coordinator.register(agents)
        credentials = [coordinator.post("consumers", {"name": name})["credential"] for name in "bc"]
        key = coordinator.post("auctions", agents.request(consumers=correlated_prior("bc")))["id"]
        sign_in(page, coordinator, credentials[0])
        press(page, key, "link")
        page.select_option("[name=type]", "0.4")
        press(page, "Submit")
        expect(page.locator(".tile")).to_contain_text("0.4")
        sign_in(page, coordinator)
        press(page, key, "link")
        expect(
            page.get_by_text("Waiting for these consumers to submit their types: c.")
        ).to_be_visible()
        press(page, "Cancel auction")
        expect(page.locator("#status")).to_have_text("cancelled")


@pytest.mark.parametrize("width", [1280, 390])
def test_columns_are_picked_over_a_preview(page, deployment, tmp_path, width):
    offers = tmp_path / "offers.csv"
    header = f"unit,hour,P1,P2,Q1,Q2,PMin,Start,{MARKUP.replace(chr(34), '')}\n"
    rows = ["coal,1,-90,35,300,200,120,400,x", "wind,1,-45,,250,,0,0,y", "solar,1,-30,,200,,0,0,z"]
    offers.write_text(header + "\n".join([*rows, "coal,2,20,35,300,200,120,400,x"]))
    page.set_viewport_size({"width": width, "height": 800})
    sign_in(page, deployment.coordinator())
    for rows_by, expected in (("where_heading", "-6,000.00"), ("each", "hour 2")):
        press(page, "Exact clearing", "link")
        page.set_input_files("[name=offers]", offers)
        expect(page.locator("#reading")).to_contain_text("no column 'supplier'")
        picks = {"supplier": "unit", "marginal_cost": "P*", "amount": "Q*"}
        for role, heading in (picks | {"min_quantity": "PMin", "fixed_cost": "Start"}).items():
            page.select_option(f"[name=column_{role}]", heading)
        page.fill("[name=where_value]", "1")
        page.select_option(f"[name={rows_by}]", "hour")
        page.select_option("[name=counting]", "sizes")
        expect(page.locator("#reading")).to_contain_text("'Q*' (2 bands) as each block's own size")
        assert page.locator("main b, img[src=x]").count() == 0
        page.fill("[name=buy]", "500")
        page.fill("[name=max_price]", "100")
        snapshot(page, "columns")
        press(page, "Clear")
        expect(page.locator("main")).to_contain_text(expected)
        snapshot(page, f"cleared-{rows_by}")


def test_a_price_list_is_cleared_by_the_choices_that_its_refusal_names(page, deployment, tmp_path):
    offers = tmp_path / "list.csv"
    rows = ["Ash,1,1", "Ash,100,0.8", "Ash,1000,0.5", "Beech,1,0.9", "Beech,500,0.7"]
    offers.write_text("\n".join(["Supplier,Quantity,Unit Price", *rows]))
    sign_in(page, deployment.coordinator())
    press(page, "Exact clearing", "link")
    page.set_input_files("[name=offers]", offers)
    advice = "'Quantity' as Amount, with “Where each price starts” and “Holds for all the units"
    expect(page.locator("#reading")).to_contain_text(advice)
    snapshot(page, "price-list-refused")
    page.select_option("[name=column_amount]", "Quantity")
    page.select_option("[name=counting]", label="Where each price starts")
    page.select_option("[name=falling]", label="Holds for all the units bought")
    expect(page.locator("#reading .good")).to_contain_text("1,000 from 'Ash' costs 500")
    page.fill("[name=buy]", "600")
    page.fill("[name=max_price]", "2")
    press(page, "Clear")
    expect(page.locator("main")).to_contain_text("480.00")
    snapshot(page, "price-list-cleared")


@pytest.mark.parametrize(
    ("service", "route"), [("coordinator", "/v1/auctions"), ("supplier", "/v1/capacity")]
)
def test_the_api_docs_work_offline_and_make_an_authorised_call(page, deployment, service, route):
    ours = service == "coordinator"
    page.goto(
        (deployment.coordinator().url if ours else deployment.supplier("s").address()) + "/docs"
    )
    page.click("button.authorize")
    page.fill(".modal-ux input", TOKEN if ours else "s-token")
    page.click(".modal-ux button.authorize")
    page.click(".modal-ux .btn-done")
    page.click(f".opblock-get [data-path='{route}']")
    press(page, "Try it out")
    press(page, "Execute")
    expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text("200")


@pytest.mark.parametrize("width", [1280, 390])
def test_a_question_a_late_invitee_the_close_and_a_suppliers_own_check(
    page, deployment, tmp_path, width
):
    coordinator = deployment.coordinator()
    page.set_viewport_size({"width": width, "height": 800})
    own = enrol(coordinator, ["farm", "mill"])
    farm, mill = (headers["Authorization"].split()[1] for headers in own.values())
    coordinator.call("PUT", "offer", table([20], [35], good="wheat"), headers=own["mill"])
    key = coordinator.post("auctions", wheat(own, good="wheat", closes_at=later()))["id"]
    tender = f"{coordinator.url}/tenders/{key}"

    def type_bid(most, price):
        page.get_by_label("At most").fill(most)
        page.get_by_label("EUR per t").fill(price)
        press(page, "Check the bid")

    sign_in(page, coordinator)
    press(page, "Users", "link")
    page.get_by_label("Name", exact=True).fill("purchasing")
    page.select_option("[name=role]", "buyer")
    press(page, "Add the user")
    buyer = page.inner_text("#credential")
    snapshot(page, "team-users")

    sign_in(page, coordinator, farm)
    page.goto(tender)
    page.get_by_label("Your question").fill(MARKUP)
    press(page, "Send the question")
    expect(page.locator("#record")).to_contain_text(MARKUP)
    type_bid("12", "15")
    press(page, "Send this bid")
    with page.expect_download() as download:
        press(page, "Receipt", "link")
    download.value.save_as(tmp_path / "receipt.json")

    sign_in(page, coordinator, buyer)
    press(page, "Suppliers", "link")
    page.get_by_label("Supplier to invite").fill("co-op")
    press(page, "Invite")
    link = page.inner_text("#invitation")
    page.goto(f"{coordinator.url}/auctions/{key}")
    page.screenshot(path=f"{os.environ.get('SCREENSHOTS', tmp_path)}/team-open-{width}.png")
    press(page, "1 question has no answer yet.", "link")
    assert_markup_is_text(page)
    snapshot(page, "team-questions")
    page.get_by_label("Your answer").fill("Two parts are fine.")
    with page.expect_navigation():
        press(page, "Send the answer to all")
    press(page, "Add to the tender")
    expect(page.locator("#suppliers")).to_contain_text("co-op")

    page.context.clear_cookies()
    page.goto(link)
    press(page, "Join")
    expect(page.locator("#credential")).to_be_visible()
    page.goto(tender)
    expect(page.locator("#clarifications")).to_contain_text("Two parts are fine.")
    assert_markup_is_text(page)
    assert "farm" not in page.inner_text("main")
    type_bid("20", "25")
    press(page, "Send this bid")
    expect(page.get_by_text("Your bid is in")).to_be_visible()

    sign_in(page, coordinator, mill)
    page.goto(tender)
    expect(page.locator("#decline")).to_contain_text("Your standing offer will count")
    snapshot(page, "team-offer-counts")
    type_bid("20", "11")
    expect(page.get_by_text("Not sent yet")).to_be_visible()
    with closing(Database(str(tmp_path / "pvcg.db"))) as database:
        run_out(database, key)
    press(page, "Send this bid")
    expect(page.locator("#late time")).to_contain_text("GMT+5:30")
    assert "409" in page.problems.pop()
    snapshot(page, "team-late")
    paid = figures(coordinator.wait(key)["result"], "payment")
    assert paid == pytest.approx({"farm": 300, "mill": 0, "co-op": 280})

    sign_in(page, coordinator, farm)
    page.goto(tender)
    expect(page.locator("#checked.good")).to_contain_text("Your bid")
    expect(page.locator("#closing")).to_contain_text("co-op, farm, mill")
    page.set_input_files("[name=receipt]", tmp_path / "receipt.json")
    press(page, "Check the receipt")
    expect(page.locator("#checked.good")).to_contain_text("The bid in this receipt")
    snapshot(page, "team-checked")

    coordinator.post(f"auctions/{key}/deliveries", {"deliveries": {"farm": 12, "co-op": 5}})
    coordinator.post(f"auctions/{key}/settlement")
    sign_in(page, coordinator, buyer)
    page.goto(f"{coordinator.url}/ledger?party=farm")
    page.fill("[name=amount]", "3000")
    page.fill("[name=reference]", "transfer 1")
    press(page, "Record the payout")
    snapshot(page, "team-overpaying")
    press(page, "Record it all the same")
    expect(page.locator("#payouts")).to_contain_text("3,000.00 EUR")
    page.goto(f"{coordinator.url}/auctions/{key}/settlement")
    snapshot(page, "team-short")
    press(page, "Tender the rest")
    expect(page.locator("[name=buy]")).to_have_value("3")
    sign_in(page, coordinator, farm)
    press(page, "Payouts", "link")
    expect(page.locator("#payouts")).to_contain_text("transfer 1")
    snapshot(page, "team-payouts")
