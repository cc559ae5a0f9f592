"""Unlike markets, and kinds of noise that a market file cannot state."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pvcg.auction.epoch import Epoch
from pvcg.auction.market import Market, Supplier, load_market
from pvcg.lab.markets import paper_market
from pvcg.lab.simulation import World
from pvcg.revenue import oracles
from pvcg.revenue.specs import Formula
from pvcg_shared.arrays import Floats, stream

REAL = ("rts-gmlc", "caiso", "ferc")
HABITS = {
    "call": "one 10% draw for a whole call",
    "cached": "the same 10% error whenever a question repeats",
    "call-and-own": "the first, and 10% of each answer's own",
    "cached-and-own": "the second, and 10% of each answer's own",
    "mixed": "both, and 10% of each answer's own",
    "lognormal": "log-normal with σ = 0.5",
    "spikes": "one in ten ×2.8, the rest ×0.8",
}
SMOOTH = ("paper", "affine", "powers", "curved")


def _market(revenue: dict[str, Any], offers: list[tuple[float, dict[str, Any]]]) -> dict[str, Any]:
    suppliers = [
        {"name": f"s{k + 1}", "capacity": float(capacity), "cost": cost}
        for k, (capacity, cost) in enumerate(offers)
    ]
    return {"noise": 0.1, "revenue": revenue, "suppliers": suppliers}


def _quadratic(linear: float, quadratic: float) -> dict[str, Any]:
    return {"kind": "quadratic", "linear": float(linear), "quadratic": float(quadratic)}


def _listed(kind: str, quantities: Any, costs: Any) -> dict[str, Any]:
    columns = [np.asarray(column, float).tolist() for column in (quantities, costs)]
    return {"kind": kind, "quantities": columns[0], "marginal_costs": columns[1]}


def _curved(shape: int, capacity: float, level: float) -> dict[str, Any]:
    """Smooth shapes that are none of the method's parametric models."""
    shapes: list[Callable[[Floats], Floats]] = [
        lambda u: 0.4 + 1.2 / (1 + np.exp(4 - 8 * u)),
        lambda u: 0.5 / (1.15 - u),
        lambda u: 0.3 + 0.6 * np.log1p(6 * u),
        lambda u: 0.6 + 2 * u**4,
    ]
    return {"kind": "python", "target": lambda x: level * shapes[shape % 4](x / capacity)}


def synthetic(variant: int = 0) -> dict[str, dict[str, Any]]:
    """Another `variant` draws other markets of the same kinds."""
    rng = np.random.default_rng(variant)
    u = rng.uniform
    affine = [(u(5, 15), _quadratic(u(5, 25), u(0.5, 2))) for _ in range(12)]
    powers = [
        (u(2, 8), {"kind": "power", "scale": u(1, 4), "exponent": u(1.3, 3.5)}) for _ in range(8)
    ]
    weights = {f"s{k + 1}": u(0.4, 2.5) * (k != 3) for k in range(8)}
    sizes = u(20, 60, 12)
    curved = [(size, _curved(k, size, u(7, 14))) for k, size in enumerate(sizes)]
    flat = [(u(50, 150), _quadratic(u(10, 40), 0)) for _ in range(15)]
    ends = [np.cumsum(u(5, 20, 4)) for _ in range(12)]
    steps = [(q[-1], _listed("table", q, np.cumsum(u(2, 9, 4)))) for q in ends]
    kinks = [
        (
            size,
            _listed(
                "piecewise_linear", size * np.r_[0, u(0.3, 0.7), 1], u(4, 9) * np.r_[1, 1.1, 4]
            ),
        )
        for size in sizes[:10]
    ]
    signed = [(u(4, 10), _quadratic(u(-12, 4), u(0.8, 2.5))) for _ in range(7)]
    signed += [(3.0, _quadratic(0, 0)), (2.0, _quadratic(-4, 0))]
    demand = {"quantities": [120, 200, 260, 320, 500], "marginal_values": [40, 26, 17, 11, 5]}
    return {
        "paper": paper_market(),
        "affine": _market({"kind": "log", "scale": 2500, "offset": 20}, affine),
        "powers": _market(
            {"kind": "power", "scale": 90, "exponent": 0.6, "weights": weights}, powers
        ),
        "curved": _market({"kind": "saturating", "scale": 9000, "size": 250}, curved),
        "flat": _market({"kind": "log", "scale": 22_000, "offset": 100}, flat),
        "steps": _market({"kind": "table", **demand}, steps),
        "kinks": _market({"kind": "power", "scale": 400, "exponent": 0.5}, kinks),
        "negative": _market({"kind": "saturating", "scale": 900, "size": 30}, signed),
        "three": _market({"kind": "log", "scale": 900, "offset": 5}, affine[:3]),
    }


def real(folder: Path) -> dict[str, Any]:
    revenue = {"kind": "table", "file": str(folder / "demand.csv")}
    return {"noise": 0.1, "offers": str(folder / "offers.csv"), "revenue": revenue}


def find(name: str, data: Path | None, variant: int = 0, **overrides: Any) -> Market:
    source = real(data / name) if data and name in REAL else synthetic(variant)[name]
    return load_market(source, **overrides)


class OddWorld(World):
    """`heavy`: Student's t with 3 degrees of freedom. `additive`: as large at every quantity as
    10% of the mid-capacity answer. `outliers`: 2% of answers are also wrong by a factor of ten.
    The `HABITS` are the suppliers' alone, unless `oracle_too`."""

    def __init__(
        self, market: Market, kind: str, oracle_too: bool = False, **settings: Any
    ) -> None:
        super().__init__(market, **settings)
        self._kind, self._oracle_too = kind, oracle_too

    def _disturb(self, exact: Floats, usual: Floats, rng: np.random.Generator) -> Floats:
        if self._kind == "heavy":
            return exact * (1 + 0.1 * rng.standard_t(3, exact.shape) / np.sqrt(3))
        return exact + 0.1 * np.abs(usual) * rng.standard_normal(exact.shape)

    def _habit(self, exact: Floats, at: Floats, *labels: Any) -> Floats:
        """`at` has a quantity, or a point, for each row of answers."""
        rng = stream(self.seed, "habit", *labels)
        if self._kind == "call":
            return exact * (1 + 0.1 * rng.standard_normal())
        if self._kind == "lognormal":
            return exact * rng.lognormal(-(0.5**2) / 2, 0.5, exact.shape)
        if self._kind == "spikes":
            return exact * rng.choice([0.8, 2.8], exact.shape, p=[0.9, 0.1])
        streams = [stream(self.seed, labels[0], np.asarray(row).tobytes().hex()) for row in at]
        errors = np.array([each.standard_normal(exact.shape[1:]) for each in streams])
        own, shared = rng.standard_normal(exact.shape), rng.standard_normal()
        parts = {
            "cached": errors,
            "call-and-own": shared + own,
            "cached-and-own": errors + own,
            "mixed": errors + shared + own,
        }
        return exact * (1 + 0.1 * parts[self._kind])

    def _spoil(self, answers: Floats, *labels: Any) -> Floats:
        rng = stream(self.seed, "outliers", *labels)
        return answers * rng.choice([1, 10, 0.1], answers.shape, p=[0.98, 0.01, 0.01])

    def marginal_costs(self, supplier: Supplier, epoch: int, quantities: Floats) -> Floats:
        if self._kind in HABITS:
            return self._habit(supplier.cost.marginal(quantities), quantities, supplier.name, epoch)
        if self._kind == "outliers":
            answers = super().marginal_costs(supplier, epoch, quantities)
            return self._spoil(answers, supplier.name, epoch)
        usual = supplier.cost.marginal(np.array([supplier.limit / 2]))
        rng = stream(self.seed, supplier.name, epoch)
        return self._disturb(supplier.cost.marginal(quantities), usual, rng)

    def revenue(self, asked: Epoch) -> Floats:
        if self._kind == "outliers":
            return self._spoil(super().revenue(asked), asked.number)
        revenue, names = self.terms.revenue, self.terms.suppliers
        assert isinstance(revenue, Formula)
        if self._kind in HABITS:
            points = np.array(asked.points)
            exact = oracles.evaluate(revenue, names, points)
            return (
                self._habit(exact, points, "", asked.number)
                if self._oracle_too
                else super().revenue(asked)
            )
        middle = np.array([[self.suppliers[name].limit / 2 for name in names]])
        exact, usual = (
            oracles.evaluate(revenue, names, p) for p in (np.array(asked.points), middle)
        )
        return self._disturb(exact, usual.mean(axis=1), stream(self.seed, asked.number))
