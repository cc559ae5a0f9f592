"""The flag that both digits examples take."""

import argparse

from examples.federated.market import MISLABELLED, SplitName


def add_split(flags: argparse.ArgumentParser) -> None:
    meaning = f"the number of a label-skewed draw (default 0), or {MISLABELLED}"
    flags.add_argument("--split", type=_split_name, default=0, help=meaning)


def _split_name(text: str) -> SplitName:
    if text == MISLABELLED:
        return text
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number from 0, or {MISLABELLED}")
    return int(text)
