"""What each party is still to be paid: the ledger, less the payouts that were recorded."""

import re
import sys
from collections import defaultdict
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from pvcg.service.replies import Balance, Payout
from pvcg.service.resources import Resources
from pvcg.service.settlement import Reason
from pvcg.storage.database import Row
from pvcg_shared.errors import ConflictError, InputError
from pvcg_shared.money import difference, money
from pvcg_shared.schema import Currency, Number, Spec, suggestion

_WRITTEN_OUT = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?")
_ID_LETTERS = 8
LONGEST_LABEL = 160


def _check_exact(amount: Any) -> Any:
    if isinstance(amount, str) and not _WRITTEN_OUT.fullmatch(amount):
        raise ValueError("must be digits with a decimal point and no other marks, as in 1234.50")
    if type(amount) is float and float(f"{amount:.{sys.float_info.dig}g}") != amount:
        raise ValueError("has more digits than a JSON number holds; round it, or send it as text")
    return str(amount) if type(amount) is int else amount


class NewPayout(Spec):
    party: str = Field(
        max_length=LONGEST_LABEL, description="As its balance names it", examples=["s1"]
    )
    currency: Currency
    amount: Annotated[str | Number, BeforeValidator(_check_exact)] = Field(
        description="Negative for money that came in, or to undo a payout", examples=["46.35"]
    )
    reference: Reason = Field(description="Names the transfer", examples=["transfer 1042"])


class Account(NamedTuple):
    """One party's account in one currency. No other party's has the same `label`."""

    row: Row
    label: str

    @property
    def is_removed(self) -> bool:
        return bool(self.row.holder_id != self.row.party_id)

    @property
    def payee(self) -> str:
        """Its name for the bank, which must not be taken for the party that has that name now."""
        return _full_label(self.row) if self.is_removed and self.row.holder_id else self.label

    @property
    def balance(self) -> Balance:
        return balance_of(self.row, self.label)


def read_accounts(resources: Resources, party: str | None = None) -> list[Account]:
    """Give all the accounts, or those of the party with this label."""
    rows = resources.accounts.all()
    namesakes = defaultdict(list)
    for row in rows:
        namesakes[row.name].append(row)
    accounts = [Account(row, _label(row, namesakes[row.name])) for row in rows]
    if party:
        accounts = [each for each in accounts if party in (each.label, _full_label(each.row))]
    return sorted(accounts, key=lambda each: (each.label, each.row.currency))


def _label(account: Row, namesakes: list[Row]) -> str:
    """A name stands alone for its only party, or else for the supplier that has it now."""
    is_alone = all(other.party_id == account.party_id for other in namesakes)
    is_holder = account.role == "supplier" and account.holder_id == account.party_id
    return str(account.name) if is_alone or is_holder else _full_label(account)


def _full_label(account: Row) -> str:
    role = account.role if account.holder_id == account.party_id else f"former {account.role}"
    return f"{account.name} ({role} {account.party_id[:_ID_LETTERS]})"


def balance_of(account: Row, label: str) -> Balance:
    decimals = max(_decimals(account.owed), _decimals(account.paid))
    owed, paid = (money(Decimal(amount), decimals) for amount in (account.owed, account.paid))
    return Balance(
        party=label, currency=account.currency, owed=owed, paid=paid, balance=difference(owed, paid)
    )


def _decimals(amount: str) -> int:
    return len(amount.partition(".")[2])


def read_balances(resources: Resources, party: str | None = None) -> list[Balance]:
    return [account.balance for account in read_accounts(resources, party)]


def still_to_pay(resources: Resources) -> list[Balance]:
    balances = (balance_of(each.row, each.payee) for each in read_accounts(resources))
    return [each for each in balances if Decimal(each.balance) > 0]


def read_payouts(
    resources: Resources, party: str | None, limit: int | None, offset: int
) -> tuple[list[Payout], int]:
    """Give those payouts, oldest first, and how many there are in all."""
    accounts = read_accounts(resources, party) if party else []
    if party and not accounts:
        return [], 0
    party_id = accounts[0].row.party_id if party else None
    rows, total = resources.accounts.payouts(party_id, limit, offset)
    return [Payout.model_validate(row) for row in rows], total


def account_to_pay(resources: Resources, new: NewPayout) -> Account:
    known = {each.row.currency: each for each in read_accounts(resources, new.party)}
    if new.currency not in known:
        hint = "" if known else suggestion(new.party, (a.label for a in read_accounts(resources)))
        raise InputError(f"the ledger has nothing in {new.currency} for {new.party!r}{hint}")
    return known[new.currency]


def record_payout(resources: Resources, new: NewPayout) -> Payout:
    """The same again changes nothing."""
    account = account_to_pay(resources, new)
    given, decimals = Decimal(str(new.amount)), _decimals(account.balance.owed)
    amount = money(given, decimals)
    if not given or Decimal(amount) != given:
        raise InputError(f"amount: must not be 0, or have more than {decimals} decimals")
    stored = resources.accounts.pay(account.row, new.reference, amount)
    if (stored.party_id, Decimal(stored.amount)) != (account.row.party_id, given):
        raise ConflictError(
            f"reference: a payout of {stored.amount} {stored.currency} has it already; "
            "give another transfer another reference"
        )
    return Payout.model_validate(stored)
