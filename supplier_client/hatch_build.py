"""Adds pvcg_shared to the agent's wheel and source archive. It stands outside this folder."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class AddShared(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        in_archive = Path(self.root, "pvcg_shared")
        in_checkout = Path(self.root).parent / "shared" / "pvcg_shared"
        source = in_archive if in_archive.is_dir() else in_checkout
        build_data["force_include"][str(source)] = "pvcg_shared"
