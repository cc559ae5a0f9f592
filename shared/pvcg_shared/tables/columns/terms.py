"""What the columns look like that change a price, or who may sell.

A `Term` is found by words in its heading, which `words_of` first puts in one spelling: lower case,
with no accents or signs, and with "percent" for % and "per" for /. To teach the reader another
spelling, add it here. The steps that act on a term are named beside it.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from pvcg_shared.tables.cells.files import as_text
from pvcg_shared.tables.cells.sheets import Sheet


def any_of(words: str) -> re.Pattern[str]:
    """Return a pattern that finds one of these alternatives, as whole words."""
    return re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.I)


@lru_cache(maxsize=4096)
def words_of(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    spelled = spaced.replace("%", " percent ").replace("/", " per ").casefold()
    bare = (c for c in unicodedata.normalize("NFKD", spelled) if not "\u0300" <= c <= "\u036f")
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFC", "".join(bare))))


class Term(NamedTuple):
    """A kind of column. Its heading has one of the `words`, and none of those in `unless`."""

    words: str
    unless: str = ""

    def heads(self, heading: str) -> bool:
        return self is term_of(heading)

    def is_all_of(self, heading: str) -> bool:
        """Whether the heading says nothing else, as a firm's name or a condition would."""
        rest = any_of(self.words).sub("", words_of(heading))
        return self.heads(heading) and not _FILLERS.sub("", rest).strip()


_FILLERS = any_of(
    "percent(?:age)?|pct|per|unit|each|ea|piece|item|order"
    "|line|cost|costs|charges?|fees?|rate|price"
    "|amount|amt|value|code|iso|and|of|in|the|trade|supplier"
    "|vendor|offered|total|flat|fixed|usd|eur"
    "|gbp|resource|plant|qty|quantity|size|t|kg|tonne|ton|mwh|applied|flag|is|bid|quote"
)
_TAXES = "vat|tax|taxes|gst|hst|mwst|ust|iva|tva|btw|moms"
_TIMES = "date|time|days?|weeks?|months?|lead|eta"
_NO_MONEY = f"{_TIMES}|code|id|no|number|method|mode|type|class|group|address|zip|weight|terms?"

# `pricing.effects` settles what these do.
OTHER_PRICE = Term(
    r"(?:nett?|discounted|landed|delivered|final|corrected|revised|adjusted|negotiated|effective"
    r"|sale|special|your|promo\w*|evaluated)(?: unit| total| bid)? (?:price|cost|total|amount|bid)"
    r"|(?:price|cost|total) (?:after|nett?|less|with discount)"
    r"|(?:price|cost|total) incl\w* (?:freight|shipping|delivery)"
    r"|nettopreis|prix net|precio neto|prezzo netto",
    f"{_TAXES}|{_TIMES}",
)
THRESHOLD = Term(
    r"(?:discount|rebate) (?:from|threshold|over|above|starts?|min\w*)|rabatt ab"
    r"|(?:threshold|(?:order )?(?:value|total)|spend) for (?:\w+ )?(?:discount|rebate)"
)
DISCOUNT = Term(
    r"discounts?|disc|dscnt|rebates?|percent off|reduction|\w*rabatt?\w*|nachlass|skonto|remise"
    r"|descuento|dto|sconto|desconto|korting|折扣|割引率?|値引き?",
    f"{_NO_MONEY}|threshold|qty|quantity|from|before",
)
TAX = Term(_TAXES, f"{_NO_MONEY}|price|total|cost")
CHARGE = Term(
    r"freight|shipping|shipment|s h|delivery|carriage|postage|p p|haulage|transport(?:ation)?"
    r"|handling|packaging|packing|insurance|surcharges?|charges?|fees?|duty|duties|customs|tariff"
    r"|levy|markup|uplift|set ?up|tooling|nre|reeling|installation|mobili[sz]ation|extras?"
    r"|(?:other|additional) costs?|fracht\w*|versand\w*"
    r"|liefer(?:kosten|pauschale)|porto|\w*zuschlag"
    r"|transportkosten|frais|fret|livraison|envio|flete|portes|spedizione|trasporto|frete"
    r"|verzendkosten|运费|送料",
    f"{_NO_MONEY}|distance|km|miles|location|score|rating|performance|co2"
    "|hours?|period|interval|year|start|end|free|threshold|qty|quantity|point|mw|state",
)
MULTIPLE = Term(
    r"multiples?|mult|increments?|(?:order|qty|quantity) step|step (?:qty|quantity)|sold in"
    r"|rounding (?:value|qty|quantity)|spq|bestellvielfaches|multiplo",
    "price|cost|percent|bid",
)
PACK = Term(
    r"(?:pack(?:age|ing|aging)?|pkg|case|box|carton|reel|bag|pallet|lot|batch) "
    r"(?:size|qty|quantity|count|of|unit)|(?:std|standard|case|inner) (?:pack(?:age)?|pkg)|^pack$"
    r"|(?:units?|qty|quantity|pcs|pieces|items|each) per (?:pack(?:age)?|pkg|case|box|carton|reel"
    r"|bag|pallet)|packsize|vpe|verpackungseinheit|gebinde\w*|colisage|conditionnement|入数",
    "price|cost",
)
PRICE_PER = Term(
    r"^per$|^per (?:qty|quantity|units?)$|(?:priced?|cost|rate|quoted) per$"
    r"|price per (?:qty|quantity)"
    r"|pric(?:e|ing) (?:unit|uom|basis|base|qty|quantity|factor|divisor)|unit of price"
    r"|(?:base|basis) (?:qty|quantity)|^basis$|preiseinheit|^pe$|peinh|preis (?:je|pro)$|prix par$"
)
UNIT = Term(
    r"^units?$|uom|^u (?:per )?m$|unit of (?:measure|issue|sale)"
    r"|(?:order|sales|qty|quantity) unit|^einheit$"
)
INDIVISIBLE = Term(
    r"in ?divisib\w+|(?:not|non) ?divisible|all or (?:nothing|none)|aon|fill or kill|fok|unteilbar"
    r"|^(?:is )?block (?:bid|order|offer)(?: flag)?$|^is block$|no partials?"
)
DIVISIBLE = Term(
    r"divisib\w+|teilbar\w*|splitt?able|(?:can|may) (?:be )?split|^partials?$|curtailable"
    r"|(?:partials?|split)(?: \w+)? (?:allowed|accepted|ok)"
    r"|(?:allows?|accepts?) (?:partial|split)\w*"
)
# `columns.mentions` sees that all the rows of a market agree on this.
CURRENCY = Term(
    r"\w*currency\w*|curr|ccy|cur|crcy|\w*wa?e?hrung\w*"
    r"|wahrung\w*|waers|devise|monnaie|moneda|divisa"
    r"|valuta|moeda|waluta|币种|货币|幣別|通貨|통화",
    "rate|exchange|fx|factor|kurs|(?:price|amount|value|total|cost) in",
)
# `rows.requotes` keeps a supplier's latest quote, by the first of these. It asks about the others.
QUOTE_DATE = Term(
    r"(?:quot\w+|price|price list|revision) ?(?:date|dated)|date (?:of )?(?:the )?quot\w+"
    r"|^quoted(?: on| at)?$|^(?:quote |bid )?rev(?:ision)?(?: no| number)?$|angebotsdatum"
    r"|date (?:du |de )?devis|fecha (?:de )?cotizacion|見積日|报价日期",
    r"valid\w*|expir\w+",
)
VERSION = Term(
    r"valid from|effective(?: date| from)?$|as of|version ?(?:no)?|^(?:bid )?round(?: no)?$"
    r"|(?:offer|bid) ?date|gultig ab"
)
DATE = Term(
    r"date|datum|fecha|(?:time)?stamp|submitted|updated|received|created|modified",
    r"deliver\w*|ship\w*|due|trad(?:e|ing)|settlement|operating|market|interval",
)
# `rows.standing` leaves out the rows that these rule out.
EXPIRY = Term(
    r"(?:valid|good|firm) (?:until|to|till|thru|through)"
    r"|expir[ye]\w*|expiration|validity|gultig bis"
)
RULED_OUT = Term(
    r"withdrawn|cancell?ed|unavailable|outage|disqualified|rejected|discontinued|obsolete|blocked"
    r"|excluded|expired|inactive|non ?responsive|out of (?:stock|service)",
    f"{_TIMES}|mw|rate|qty|quantity",
)
ALLOWED = Term(
    r"available|eligible|responsive|compliant|qualified|^(?:is )?(?:active|valid|approved|online)"
    r"(?: flag| bid| supplier| vendor)?$|in (?:stock|service)|verfugbar|lieferbar|disponible",
    f"{_TIMES}|mw|mwh|max\\w*|energy|power|capacity|qty|quantity|from|emergency|samples?|discount",
)
_STOCK = (
    r"^(?:(?:qty|quantity|units|current) )?"
    r"(?:(?:in )?stock|available|availability|on hand|inventory)"
    r"(?: (?:qty|quantity|level))?$|^(?:lager)?bestand$"
)
STATUS = Term(
    r"\w*status|availability|eligibility|responsiveness|life ?cycle|estado|statut|stato"
    r"|verfugbarkeit|disponibilidad|disponibilite|^stock$|状态",
    "dbe|mbe|wbe|sbe|minority|business|tax|vat|legal|payment|award|date",
)
NOTE = Term(r"notes?|comments?|remarks?|conditions?|exceptions?|bemerkung\w*|observa\w+|备注|備考")

# A heading is of the first term that it fits.
_TERMS = (
    *(CURRENCY, OTHER_PRICE, QUOTE_DATE, EXPIRY, VERSION, INDIVISIBLE, DIVISIBLE, PRICE_PER, UNIT),
    *(MULTIPLE, PACK, NOTE, THRESHOLD, DISCOUNT, TAX, CHARGE, RULED_OUT, ALLOWED, STATUS, DATE),
)

# More words in the heading of a discount or a charge, which say how it counts.
PERCENT = any_of("percent(?:age)?|pct|prozent|pourcentage")
PER_UNIT = any_of(
    r"per (?:unit|piece|pc|item|each|ea|t|kg|lb|l|m|m3|tonne|ton|mwh?|kwh)"
    r"|unit|each|(?:je|pro) stuck"
)
PER_ORDER = any_of(
    r"per (?:order|shipment|delivery|consignment)|flat|fixed|one (?:off|time)|lump sum|set ?up"
    r"|tooling|nre|mobili[sz]ation|order (?:fee|charge)|\w*pauschale?"
)
PER_LINE = any_of(r"set ?up|tooling|nre|reeling|line|item")
# In a purchase of several items, this is a limit on all of a supplier's items together.
SHARED_CAPACITY = re.compile(
    r"(?:(?:max\w*|total|shared|overall|supplier|order) )*capacity(?: \w{1,6})?"
)
# In the heading of a price, these say that a discount or a charge may be in it already.
INCLUSIVE = any_of(r"nett?o?|after|discounted|final|landed|delivered|incl\w*|all in|ddp|cif|dap")

# What cells say.
NOTHING = re.compile(r"|[-–—]+|n/?a|none|nil|null", re.I)
FREE = re.compile(
    r"free(?: \w+)?|incl(?:\.|uded|usive)?|n/c|no charge|foc|frei|gratis|waived", re.I
)
YES = re.compile(r"y|yes|true|t|1|x|✓|✔|ja|j|oui|si|sí|wahr|a01", re.I)
NO = re.compile(r"n|no|false|f|0|nein|non|falsch|a02", re.I)
# A letter or a word in place of the number of units that a price is for. M is a Roman thousand.
COUNTS = {"e": 1, "ea": 1, "each": 1, "unit": 1, "pc": 1, "piece": 1, "st": 1, "stk": 1, "c": 100}
COUNTS |= {"hundred": 100, "m": 1000, "k": 1000, "thousand": 1000, "dozen": 12, "doz": 12, "dz": 12}
UNITS_OF_SALE = any_of(
    r"(?:box|case|pack|carton|bag|roll|reel|pallet|drum|pair|set|lot|lb|oz|gal|gallon|ft|foot|yd|kg"
    r"|g|t|ton|tonne|l|litre|liter|m|metre|meter|bx|cs|pk|mwh|kwh|cwt)(?:e?s)?"
)
CURRENCY_NAMES = {
    "usdollar": "USD",
    "poundsterling": "GBP",
    "sterling": "GBP",
    "japaneseyen": "JPY",
}
# The first of these plainly rule a row out, under whatever heading. The others do as a status.
GONE = (
    r"withdrawn|withdrew|disqualified|non ?responsive|not responsive|out of stock|sold out"
    r"|discontinued|cancell?ed|unavailable|zuruckgezogen"
)
OUT = (
    rf"{GONE}|not available|not in stock|no stock"
    r"|(?:forced |planned |on )?outage|out|out of service"
    r"|ineligible|not eligible|non ?compliant|void|retired|no bid|declined|a11|nicht verfugbar"
    r"|nicht lieferbar|indisponible|no disponible|agotado"
)
DOUBTFUL = (
    rf"{GONE}|not available|ineligible|non ?compliant|rejected|irregular|expired|superseded"
    r"|late bid|invalid|not accepted|obsolete|inactive|suspended|offline"
)
IN = (
    r"(?:\d+ )*(?:in stock|available)|active|economic|must ?run"
    r"|self\w*(?: \w+)?|market|on(?!\W*hold)\w*|open|valid|ok"
    r"|(?:partially )?(?:accepted|cleared)|approved"
    r"|(?:not )?(?:awarded|selected)|award|won|lost|winner|loser"
    r"|(?:un)?successful|submitted|received|responsive|compliant|qualified|eligible|firm|new"
    r"|confirmed|offered|quoted|complete|final|normal|operating|operational|in service|production"
    r"|(?:apparent )?low(?:est)?(?: bid(?:der)?| stock)?|limited(?: stock)?|preferred|current|a06"
    r"|\d+(?: \d+)? (?:working )?(?:days?|weeks?)|\d+(?:st|nd|rd|th)"
    r"|immediate\w*|verfugbar|lieferbar|disponible|aktiv"
)
# In free text, these hint at something that changes a price.
TELLING = any_of(
    rf"percent|per \d+|discount\w*|rebate|freight|shipping|carriage|surcharge|fee|charge|extra|plus"
    rf"|minimum|min order|moq|(?:pack|box|case|bag|reel|multiple)s? of|excl\w*|not incl\w*|{_TAXES}"
    r"|subject to|conditional|valid until|expires|exw|ex works|fob|fca|corrected|alternate"
)


@lru_cache(maxsize=4096)
def term_of(heading: str) -> Term | None:
    words = words_of(heading)
    fitting = (term for term in _TERMS if any_of(term.words).search(words))
    return next((t for t in fitting if not (t.unless and any_of(t.unless).search(words))), None)


def is_stock(heading: str) -> bool:
    """Whether figures under this heading would be a stock. Words there would be a status."""
    return bool(re.search(_STOCK, words_of(heading)))


def values_of(sheet: Sheet, place: int) -> list[str]:
    """Return a column's distinct texts, without those that say nothing."""
    texts = dict.fromkeys(map(as_text, dict.fromkeys(sheet.column(place))))
    return [text for text in texts if not NOTHING.fullmatch(text)]


def truth_of(text: str) -> bool | None:
    return True if YES.fullmatch(text) else False if NO.fullmatch(text) else None
