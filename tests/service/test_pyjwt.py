"""A supplier that has PyJWT and none of our code."""

import hashlib
import json
import re
import struct

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from jwt.algorithms import OKPAlgorithm

from pvcg.auction.transcript import verify
from pvcg_shared.errors import MismatchError
from pvcg_shared.signing import Commitment, Receipt, SigningKey, read_signed
from tests.support.tools import ROOT, eventually

CLAIMS = {"kind": "commitment", "auction_id": "a", "terms_digest": "b"}


def public_of(key):
    return OKPAlgorithm.to_jwk(key.public_key(), as_dict=True)["x"]


def report_claims(question, capacity, costs):
    """As the manual describes them."""
    numbers = [*question["quantities"], *costs]
    return {
        "auction_id": question["auction_id"],
        "epoch": question["epoch"],
        "capacity": capacity,
        "fixed_cost": 0,
        "min_quantity": 0,
        "commitment_digest": hashlib.sha256(question["commitment"].encode()).hexdigest(),
        "reports_digest": hashlib.sha256(struct.pack(f">{len(numbers)}d", *numbers)).hexdigest(),
    }


def test_pyjwt_loads_every_published_key(local):
    local.http.get("/.well-known/jwks.json")
    published = local.post("credentials/signing-key")
    loaded = [key.key_id for key in jwt.PyJWKSet.from_dict(published).keys]
    assert loaded == [key["kid"] for key in published["keys"]] and len(loaded) == 2


def test_a_report_that_pyjwt_signs_counts_as_signed(local, agents):
    key, stranger, capacities = Ed25519PrivateKey.generate(), Ed25519PrivateKey.generate(), {}

    def signing(call, handler):
        reply = agents.honest(call)
        if call.route == "capacity":
            capacities[call.who], reply["public_key"] = reply["capacity"], public_of(key)
        elif call.route == "marginal-costs":
            claims = report_claims(call.body, capacities[call.who], reply["marginal_costs"])
            reply["signature"] = jwt.encode(claims, stranger if call.who == "s4" else key, "EdDSA")
        return handler.reply(200, reply)

    agents.interfere = signing
    auction = local.auction(agents.request(max_reports=20))["id"]
    assert verify(local.get(f"auctions/{auction}/transcript")).unsigned == ["s4"]


@pytest.mark.parametrize("algorithm", ["none", "HS256"])
def test_no_third_name_is_accepted(algorithm):
    public = SigningKey().public
    signed = jwt.encode(CLAIMS, None if algorithm == "none" else public, algorithm)
    with pytest.raises(MismatchError):
        read_signed(signed, Commitment, public)


def test_we_sign_under_the_only_name_that_released_agents_accept():
    assert jwt.get_unverified_header(SigningKey().sign(Commitment(**CLAIMS)))["alg"] == "Ed25519"


def test_the_manuals_example_verifies_a_receipt(deployment, agents, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    coordinator, example = deployment.coordinator(), {}
    coordinator.register(agents)
    auction = coordinator.auction(agents.request(max_reports=20))["id"]
    coordinator.post("credentials/signing-key")
    award = eventually(lambda: agents.awards.get((auction, "s4")))[0]
    page = (ROOT / "docs/agents.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], example)

    said = example["verify"](award["receipt"], coordinator.url)
    assert (said["supplier"], said["payment"]) == ("s4", award["payment"])

    header, _, signature = award["receipt"].split(".")
    raised = jwt.utils.base64url_encode(json.dumps(said | {"payment": 1e6}).encode()).decode()
    for false in (f"{header}.{raised}.{signature}", SigningKey().sign(Receipt(**said))):
        with pytest.raises(jwt.PyJWTError):
            example["verify"](false, coordinator.url)
