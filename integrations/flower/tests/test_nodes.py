import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from flwr.app import ArrayRecord
from pvcg_flower import BoughtFedAvg, SupplierGrid


def new_key(file):
    key = ec.generate_private_key(ec.SECP384R1()).public_key()
    file.write_bytes(key.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH) + b" a comment\r\n")
    return key.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)


def deliveries(suppliers, **quantities):
    strategy = BoughtFedAvg(quantities)
    strategy.start(suppliers, ArrayRecord([np.zeros(1)]), 2, timeout=5)
    return strategy.deliveries


def test_a_key_decides_whose_a_node_is_whatever_name_it_states(grid, tmp_path, caplog):
    files = {name: tmp_path / name for name in "ab"}
    stranger = grid.add({"supplier": "a"}, new_key(tmp_path / "stranger"))
    b = grid.add({"supplier": "a"}, new_key(files["b"]))
    new_key(files["a"])
    assert deliveries(SupplierGrid(grid, 0.05, keys=files), a=7, b=3) == {"a": 0, "b": 3}
    assert (stranger.seen, list(map(len, b.seen))) == ([], [3, 3])
    assert f"Node {stranger.node_id} gets no work: its key is no supplier's" in caplog.text


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({"a": "good", "b": "good"}, "'a' and 'b' have the same key"),
        ({"a": "missing"}, "the key of 'a': No such file"),
        ({"a": "text"}, "text is no OpenSSH public key"),
        ({}, "none was given"),
    ],
)
def test_bad_keys_are_refused_by_name(grid, tmp_path, files, problem):
    new_key(tmp_path / "good")
    (tmp_path / "text").write_text("hello")
    with pytest.raises(ValueError, match=problem):
        SupplierGrid(grid, keys={name: tmp_path / file for name, file in files.items()})


def test_a_node_that_restarts_under_a_new_id_carries_on(grid, caplog):
    def restart(message):
        if message.metadata.message_type == "train":
            del grid.online[message.metadata.dst_node_id]
            return grid.add({"supplier": "a"})
        return False

    grid.add({"supplier": "a"}).on_message = restart
    assert deliveries(SupplierGrid(grid), a=5) == {"a": 5}
    assert "carries on for 'a'" in caplog.text


def test_a_node_that_restarts_under_its_id_between_two_polls_is_asked_again(grid, tmp_path):
    node = grid.add({}, new_key(tmp_path / "a"))

    def restart(message):
        node.last_activated_at, node.on_message = "later", None
        return True

    node.on_message = restart
    assert deliveries(SupplierGrid(grid, keys={"a": tmp_path / "a"}), a=5) == {"a": 5}
