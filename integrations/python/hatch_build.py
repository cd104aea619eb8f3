"""Generates the gRPC stubs from the repository's proto files whenever the package is built."""

from pathlib import Path
from typing import Any

from grpc_tools import protoc
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Stubs(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        proto, out = Path(self.root, "../../proto").resolve(), Path(self.root, "src")
        # A source distribution has the stubs already, and no proto files.
        if files := [str(path) for path in proto.glob("histune/v1/*.proto")]:
            outputs = [f"--{kind}_out={out}" for kind in ("python", "pyi", "grpc_python")]
            if protoc.main(["protoc", f"-I{proto}", *outputs, *files]) != 0:
                raise RuntimeError("protoc failed")
            (out / "histune/v1/__init__.py").touch()
