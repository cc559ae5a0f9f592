"""Every warning that a result or a valuation can carry, in plain words. The codes are stable."""

from collections.abc import Sequence

from pydantic import BaseModel

from pvcg_shared.schema import listed

WARNINGS = {
    "not_converged": (
        "The payments are not known well enough: the estimates were still moving, or are mostly "
        "noise. Raise max_reports, or max_revenue_queries if the revenue is measured."
    ),
    "payments_may_exceed_revenue": (
        "The payments may add up to more than the purchase is worth to the buyer.{details}"
    ),
    "payment_may_be_below_cost": "The payment may not cover the cost of {names}.{details}",
    "pivotal_supplier": (
        "The others together could not replace {names}, so some units are paid for at all that "
        "they are worth to the buyer.{details} More suppliers would lower that."
    ),
    "reports_not_monotone": (
        "The costs reported by {names} seem to fall as more is sold, and were fitted as if they "
        "did not. A supplier with a volume discount should make a bid or a standing offer instead."
    ),
    "reports_drift": (
        "The answers of {names} changed during the auction, so the fit is an average over that "
        "time. Check whether the costs behind them are stable."
    ),
    "reports_dropped": (
        "Some reports of {names} were left out as outliers, and would move the curve by more than "
        "its interval. If they are meant to count in the average, the curve is biased: the source "
        "should report its mean instead."
    ),
    "revenue_not_single_index": (
        "Revenue is not a function of one weighted sum, and the suppliers are too many to learn "
        "anything richer. The payments cover the fitted costs, but the purchase may be far from "
        'the best. State the revenue with kind = "sum", or hold smaller auctions.'
    ),
    "revenue_not_concave": (
        "The fitted revenue does not explain the oracle's answers: some suppliers may be worth "
        "more together than apart. The payments cover the fitted costs, but the purchase may be "
        "far from the best and the intervals too narrow. Measure the awarded purchase before you "
        "pay. Then enter suppliers that need each other as one, lower the capacities to where "
        "more still helps, or score a loss in place of a threshold."
    ),
    "revenue_crowded": (
        "In the trials, more data of one kind lowered the score on another, and the awards allow "
        "for that. But the trials were placed by the suppliers' reports, so honesty was only "
        "nearly their best strategy. To close that gap, value the data first, with pvcg value."
    ),
    "suppliers_overlap": (
        "{names} seem to hold some of the same data: together they add less than their amounts "
        "would. The fitted worth allows for that. Check whether they are one party under two "
        "names, since each sets the other's price."
    ),
    "score_falls_with_data": (
        "The score gets worse as more data is bought. If it is a loss or an error, set "
        "lower_is_better.{details}"
    ),
    "baseline_doubtful": (
        "Buying nothing scored exactly 0, which beats every purchase that was tried. If that 0 "
        "only stands in for a model that cannot be trained, set baseline to the score that you "
        "would really have without buying anything. If it is right, nothing is worth buying."
    ),
    "valuation_predicts_badly": (
        "The valuation is too rough to pay on. {details} Run more trials, or make each one less "
        "noisy, as by taking the mean of a few trainings."
    ),
    "worth_stops_rising": (
        "Worth stops rising abruptly at about {details} If your model has all that it needs by "
        "then, nothing is wrong. But if the trial runs out of distinct rows there, too little may "
        "be bought: give it more rows, or use pvcg.value_from_pilots, which projects from a sample."
    ),
    "payment_untested": (
        "What is paid to {names} rests on no trial, and may be far too little: every trial of a "
        "purchase without that data failed. Have such a trial return what the model is then really "
        "worth, and not NaN or an error: 0 for a class that it never saw, or the score of buying "
        "nothing if it is of no use. Then value again, with a new storage file."
    ),
    "price_cap_binds": (
        "More from {names} would have been worth max_price, but was not on offer at that price. "
        "The payments were worked out as if those units were bought. They may have displaced real "
        "ones, and among suppliers that need each other the pay can then pass the real worth. "
        "Next time, raise max_price, or lower max_each to what is really on offer."
    ),
    "pay_far_over_cost": (
        "The payments are far above the suppliers' costs. {details} Choose max_price before you "
        "see any bid: a cap that follows the costs that suppliers stated gives them a reason to "
        "lie."
    ),
    "pilots_too_small": (
        "The pilots are too small to tell their luck from what the data is worth, so too much, too "
        "little or nothing may be bought. Enlarge these pilots to so many rows, and value again "
        "with the same storage: {details}."
    ),
    "pilot_limit": (
        "More of {names} may be worth buying, but nothing is bought further beyond a pilot than "
        "its learning curve can be trusted. Enlarge these pilots to so many rows, and value again "
        "with the same storage: {details}."
    ),
    "valuation_limit": (
        "{names} offered more, but nothing is bought beyond what was valued and tried. To buy "
        "more, value larger amounts."
    ),
    "nothing_worth_buying": (
        "Nothing was bought. By the valuation, all the suppliers' units together are worth "
        "{details} Check that the score is in the same money as the offers: an accuracy must be "
        "multiplied by what a perfect model is worth."
    ),
    "table_remark": "{details}",
    "trials_failed": "{details}",
    "columns_ignored": "These columns were not used, and could matter. {details}",
    "demand_unmet": "The purchase is {details}",
    "demand_exceeded": (
        "The purchase is {details} The excess is worth nothing, and was taken for its negative "
        "cost or to reach a minimum or a discount. To forbid that, set max_total, or use buy and "
        "max_price."
    ),
    "no_whole_step": (
        "Nothing could be bought from {names}: no multiple of quantity_step lies between the "
        "minimum and the capacity. Choose a step that fits, or leave quantity_step out."
    ),
    "supplier_excluded": (
        "The auction went on without {names}, which may have raised the others' payments. The "
        "result gives the reason. To have an auction fail instead, use --require-all."
    ),
    "independent_types": (
        "Full extraction fails because the types are independent: the others' reports say nothing "
        "about a consumer's own type. These charges raise the most that truthful ones can."
    ),
    "beliefs_too_alike": (
        "Full extraction fails on the Crémer-McLean condition: two types of one consumer expect "
        "too nearly the same of the others. These charges raise the most that truthful ones can."
    ),
    "not_identifiable": (
        "Full extraction fails on identifiability: the charges can collect the whole valuation on "
        "average, but cannot add up to it in every profile."
    ),
    "max_charge": (
        "Full extraction fails because max_charge binds. These charges raise the most that "
        "truthful ones can within it."
    ),
    "charges_fragile": (
        "The types are nearly independent, so the charges are large bets that explode with a small "
        "error in the prior. Consider max_charge."
    ),
    "charges_may_not_cover_payments": "In some profiles the charges do not cover the suppliers.",
    "two_sided_party": "Without full extraction, {names} may gain by lying on either side.",
    "consumer_absent": "No type came from {names}, who therefore get nothing and pay nothing.",
}


class ResultWarning(BaseModel):
    code: str
    message: str
    suppliers: list[str] = []


def warning(code: str, names: Sequence[str] = (), details: str = "") -> ResultWarning:
    message = WARNINGS[code].format(names=listed(names) or "the revenue oracle", details=details)
    return ResultWarning(code=code, message=message, suppliers=list(names))
