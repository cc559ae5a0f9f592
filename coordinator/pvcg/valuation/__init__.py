"""Running trials, their log, and the saved valuation. No cost or report comes here."""
