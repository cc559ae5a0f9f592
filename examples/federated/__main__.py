"""Values ten clients from their pilots, buys in an auction over HTTP, trains, and settles."""

import argparse
from functools import partial
from pathlib import Path

import pvcg
from examples.demo_service import auction_over_http, settle
from examples.federated import beds

_PILOT_PREMIUM = 2  # a pilot's row is paid twice the guessed price, so that every client joins
_COST_NOISE = 0.1
_SEED = 0


def main() -> None:
    flags = argparse.ArgumentParser("python -m examples.federated", description=__doc__)
    flags.add_argument("--out", type=Path, default=Path("federated-run"), help="a folder to write")
    flags.add_argument("--split", type=int, default=0, help="another number draws other clients")
    flags.add_argument("--trials", type=int, default=150, help="by default 150")
    flags.add_argument("--digits", action="store_true", help="use the digits, which are quicker")
    given = flags.parse_args()
    if given.split < 0:
        flags.error("--split must be a whole number from 0")
    try:
        given.out.mkdir(parents=True, exist_ok=True)
        run(pick_bed(given.split, given.digits), given.trials, given.out)
    except (pvcg.PvcgError, OSError) as error:
        flags.exit(2, f"error: {error}\n")


def pick_bed(split: int, wants_digits: bool) -> beds.Bed:
    if not wants_digits and beds.FASHION_FOLDER.is_dir():
        return beds.fashion(split)
    if not wants_digits:
        print(
            "Using the digits, since Fashion-MNIST is missing (apt install dataset-fashion-mnist)"
        )
    return beds.digits(split)


def run(bed: beds.Bed, trials: int, folder: Path) -> None:
    pilots = bed.pilots(bed.pilot_rows)
    print(f"Valuing {len(pilots)} clients from pilots of {bed.pilot_rows} rows, in {trials} trials")
    trial = partial(bed.trial, pilots)
    valuation = pvcg.value(trial, bed.capacities, trials=trials, price=bed.price, seed=_SEED)
    valuation.save(folder / "valuation.json")
    print(f"Wrote {valuation.report(folder / 'valuation.html')}")

    row_fee = _PILOT_PREMIUM * bed.price
    fees = {name: row_fee * len(pilot.labels) for name, pilot in pilots.items()}
    market = {"revenue": valuation, "suppliers": bed.suppliers(), "noise": _COST_NOISE}
    with auction_over_http(market, quantity_step=1, fees=fees, seed=_SEED) as auction:
        result = auction.wait()
        for warning in result.warnings:
            print(f"warning ({warning.code}): {warning.message}")
        counts = {row.name: round(row.quantity) for row in result.suppliers}
        worth = sum(bed.worth_by_class(bed.held, counts, bed.test, _SEED).values())
        print(
            f"Trained on {sum(counts.values()):,} samples. The model is worth {worth:,.0f} on the "
            f"test set; the valuation said {result.revenue:,.0f}."
        )
        auction.deliver(counts)
        settle(auction, folder / "auction.html")


if __name__ == "__main__":
    main()
