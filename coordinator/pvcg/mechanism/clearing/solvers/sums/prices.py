"""Finds the optima of a sum of ridges, many at once, on one price for each ridge.

At ridge prices λ, supplier k is offered p_k = Σ_j λ_j·w_jk for a unit and sells x_k(p_k), while
ridge j wants y_j(λ_j). The optimum is where the excess supply Wx − y is zero. That excess is the
gradient of a convex function of λ, so Newton's method with a line search finds it.

A block makes x_k jump. So, as in Rockafellar's proximal point method (1976), each trader is also
pulled towards an *anchor*, its quantity in the round before, which makes every response continuous.
Each round weakens the pull, and the answer is exact once the pull has nothing left to hold back.

Every array has a row for each *case*: the whole market, or the market without one supplier.
"""

from typing import NamedTuple

import numpy as np

from pvcg.mechanism.clearing.solvers.sums.market import Market, respond
from pvcg_shared.arrays import Bools, Floats, Ints
from pvcg_shared.errors import AuctionError

EXACT = 1e-10  # the share by which a price or a total may be off
_FIRST_PULL = 0.1  # strong enough to smooth over neighbouring blocks
_WEAKENING = 10  # a larger one saves rounds, but each then takes more Newton steps
_WEAKEST_PULL = 1e-7  # rounding in a price moves a block by about 1e-16 / pull of its size
_NEGLIGIBLE = 1e-9  # of a scale; keeps relative tests meaningful at zero
# A case that is not done by this round is held up by rounding, as on a ridge that gets next to
# nothing. It is then judged more and more by the ridge's whole scale, and at last to this share.
_STALLED, _LOOSEST = 14, 1e-7
_LOW_PRICE = 1e-4  # of a scale; a lower price, as of a sated ridge, need not be known any finer
_ROUNDING, _LAST_DIGIT = 1e-15, 2.3e-16
_SLOPPINESS = 0.03  # a round may leave this share of its own movement unbalanced,
_SLOPPIEST = 0.003  # and never more than this share of a total
_DAMPING = 0.1  # where nobody responds, a Newton step is 1 / _DAMPING times the price at most
_SINGULAR = 1e-13  # this share of the Hessian's diagonal is added, lest rounding make it singular
# A line search ends where the slope is within this range, in shares of the slope that it began at.
_FLAT_ENOUGH = (-1e-3, 0.5)
_INSIDE = 0.1  # a secant step keeps this share of its bracket clear of either end
_ROUNDS, _NEWTON_STEPS, _LINE_STEPS = 300, 200, 80  # far more than a sound market needs


class Optima(NamedTuple):
    quantities: Floats
    ridge_prices: Floats


class _Trades(NamedTuple):
    """What everybody does at some ridge prices, and how fast that changes with its price."""

    prices: Floats
    sold: Floats
    sold_slopes: Floats
    wanted: Floats
    wanted_slopes: Floats
    excess: Floats
    imbalance: Floats  # the largest excess beyond rounding, as a share of its ridge's total

    def rows(self, rows: Ints) -> "_Trades":
        return _Trades(*(array[rows] for array in self))

    def put(self, rows: Ints, trades: "_Trades") -> None:
        for array, new in zip(self, trades, strict=True):
            array[rows] = new


def solve(market: Market, present: Bools, start: Optima, tolerance: float = EXACT) -> Optima:
    """The optimum for each row of `present`, which says who takes part."""
    shape = len(present), len(market.ridges)
    quantities = start.quantities * present
    prices = np.broadcast_to(start.ridge_prices, shape).copy()
    totals = np.broadcast_to(start.quantities @ market.weights.T, shape).copy()
    rows, pull = np.arange(len(present)), _FIRST_PULL
    negligible = _NEGLIGIBLE
    for number in range(_ROUNDS):
        if number >= _STALLED:
            negligible = min(negligible * _WEAKENING**2, 1)
            tolerance = max(tolerance, min(tolerance * _WEAKENING, _LOOSEST))
        this = _Round(market, present[rows], quantities[rows], totals[rows], pull, negligible)
        trades = this.balance(prices[rows], tolerance)
        quantities[rows], totals[rows], prices[rows] = trades.sold, trades.wanted, trades.prices
        rows = rows[np.maximum(this.mispricing(trades), trades.imbalance) > tolerance]
        if not len(rows):
            return Optima(quantities, prices)
        pull = max(pull / _WEAKENING, _WEAKEST_PULL)
    raise AuctionError(
        "the revenue's parts differ too much in size to be cleared exactly; "
        "leave out those that are tiny beside the others"
    )


class _Round:
    """`sold` and `wanted` are the anchors."""

    def __init__(
        self,
        market: Market,
        present: Bools,
        sold: Floats,
        wanted: Floats,
        pull: float,
        negligible: float,
    ) -> None:
        self._market, self._present, self._negligible = market, present, negligible
        self._sold, self._wanted = sold, wanted
        self._seller_pull = pull * market.price_scale / market.quantity_scale
        self._buyer_pull = pull * market.ridge_price_scale / market.total_scale
        self._correction = market.sampling_error(wanted)
        # A ridge that nobody present adds to gets nothing, at a price that does not matter.
        self._served = present @ market.weights.T > 0

    def balance(self, prices: Floats, tolerance: float) -> _Trades:
        """Newton steps, until supply meets demand on every ridge."""
        trades = self._trade(np.arange(len(prices)), prices)
        least, moving = trades.imbalance.copy(), np.ones(len(prices), bool)
        for _ in range(_NEWTON_STEPS):
            movement = self._share_of_total(trades.wanted - self._wanted, trades.wanted)
            allowed = np.clip(_SLOPPINESS * movement, tolerance, max(_SLOPPIEST, tolerance))
            rows = np.flatnonzero(moving & (trades.imbalance > allowed))
            if not len(rows):
                break
            stepped = self._step(rows, trades.rows(rows), least[rows])
            # A step that rounding swallows would be taken again and again.
            moving[rows] = (stepped.prices != trades.prices[rows]).any(axis=1)
            trades.put(rows, stepped)
            least = np.minimum(least, trades.imbalance)
        return trades

    def mispricing(self, trades: _Trades) -> Floats:
        """The largest share of its price by which a trader is off its own true curve."""
        market = self._market
        ridge_prices = np.abs(trades.prices) + _LOW_PRICE * market.ridge_price_scale
        seller_prices = ridge_prices @ market.weights + _LOW_PRICE * market.price_scale
        sellers = self._seller_pull * np.abs(trades.sold - self._sold)
        buyers = self._buyer_pull * np.abs(trades.wanted - self._wanted)
        buyers += np.abs(market.sampling_error(trades.wanted) - self._correction)
        shares = np.hstack([sellers / seller_prices, self._served * buyers / ridge_prices])
        return np.asarray(shares.max(axis=1))

    def _trade(self, rows: Ints, prices: Floats) -> _Trades:
        market, weights, present = self._market, self._market.weights, self._present[rows]
        sellers = respond(market.supply, prices @ weights, self._sold[rows], self._seller_pull)
        sold, sold_slopes = sellers.quantities * present, sellers.slopes * present
        bids = self._correction[rows] - prices
        buyers = respond(market.buyers, bids, self._wanted[rows], self._buyer_pull)
        wanted = buyers.quantities * self._served[rows]
        supplied = sold @ weights.T
        excess, sizes = supplied - wanted, np.abs(prices)
        sensitivity = (sold_slopes * (sizes @ weights)) @ weights.T + buyers.slopes * sizes
        beyond_rounding = np.maximum(np.abs(excess) - _ROUNDING * sensitivity, 0)
        # A step to mend less than this would be lost in the last digit of the price.
        mendable = np.maximum(beyond_rounding - _LAST_DIGIT * sensitivity, 0)
        imbalance = self._share_of_total(mendable, np.maximum(supplied, wanted))
        # One ridge's rounding must not drown what is left to mend on the others.
        excess = np.sign(excess) * beyond_rounding
        return _Trades(prices, sold, sold_slopes, wanted, buyers.slopes, excess, imbalance)

    def _share_of_total(self, amounts: Floats, totals: Floats) -> Floats:
        shares = np.abs(amounts) / (totals + self._negligible * self._market.total_scale)
        return np.asarray(shares.max(axis=1))

    def _newton_direction(self, trades: _Trades) -> Floats:
        market, weights = self._market, self._market.weights
        hessian = (weights * trades.sold_slopes[:, None, :]) @ weights.T
        diagonal = np.einsum("rjj->rj", hessian)
        excess = np.abs(trades.excess) + _ROUNDING * market.total_scale
        damping = _DAMPING * excess / (np.abs(trades.prices) + market.ridge_price_scale)
        diagonal += trades.wanted_slopes + damping + _SINGULAR * diagonal
        return -np.linalg.solve(hessian, trades.excess[..., None])[..., 0]

    def _step(self, rows: Ints, start: _Trades, least: Floats) -> _Trades:
        """One Newton step, cut short where it overshoots. Halving `least` is always progress."""
        direction = self._newton_direction(start)
        seller_moves = direction @ self._market.weights

        def slope_of(trades: _Trades) -> Floats:
            return np.asarray((trades.excess * direction).sum(axis=1))

        found = self._trade(rows, start.prices + direction)
        first, slope = slope_of(start), slope_of(found)
        bracket = _Bracket(first, slope)
        searching = np.flatnonzero((slope > 0) & (found.imbalance > least / 2))
        for _ in range(_LINE_STEPS):
            if not len(searching):
                break
            curvature = (found.sold_slopes * seller_moves**2).sum(axis=1)
            curvature += (found.wanted_slopes * direction**2).sum(axis=1)
            prices = start.prices + bracket.next_length(slope, curvature)[:, None] * direction
            found.put(searching, self._trade(rows[searching], prices[searching]))
            slope = slope_of(found)
            flat = (slope <= _FLAT_ENOUGH[0] * first) & (slope >= _FLAT_ENOUGH[1] * first)
            searching = searching[~(flat | (found.imbalance <= least / 2))[searching]]
        return found


class _Bracket:
    """Closes in on the length, from 0 to 1, at which a rising slope is zero."""

    def __init__(self, first_slope: Floats, last_slope: Floats) -> None:
        self._short, self._short_slope = np.zeros(len(first_slope)), first_slope
        self._long, self._long_slope = np.ones(len(last_slope)), last_slope
        self._length: Floats = self._long

    def next_length(self, slope: Floats, curvature: Floats) -> Floats:
        """From what the last length gave: Newton's guess if it is inside, or else the secant's."""
        over = slope > 0
        self._long = np.where(over, self._length, self._long)
        self._long_slope = np.where(over, slope, self._long_slope)
        self._short = np.where(over, self._short, self._length)
        self._short_slope = np.where(over, self._short_slope, slope)
        with np.errstate(all="ignore"):  # in rows that are done
            newton = self._length - slope / curvature
            share = np.nan_to_num(self._short_slope / (self._short_slope - self._long_slope))
        secant = self._short + (self._long - self._short) * np.clip(share, _INSIDE, 1 - _INSIDE)
        self._length = np.where((newton > self._short) & (newton < self._long), newton, secant)
        return self._length
