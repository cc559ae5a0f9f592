"""The decimals that ISO 4217 gives each currency."""

import iso4217


def official_decimals(currency: str) -> int | None:
    """Give None for a code that is not in the standard, or that has no smallest unit there."""
    try:
        return iso4217.Currency(currency.upper()).exponent
    except ValueError:
        return None


def remarks_on_decimals(currency: str, decimals: int) -> list[str]:
    official = official_decimals(currency)
    if official in (None, decimals):
        return []
    return [
        f"{currency} has {official} decimals, but these terms round what is owed to {decimals}. "
        f"For amounts that a bank can pay exactly, set currency_decimals to {official}."
    ]
