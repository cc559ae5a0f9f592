"""Many suppliers in one process, each on its own loopback port, for demos and benchmarks.

Run as `python -m pvcg_supplier.fleet FILE`, where FILE holds a JSON list of supplier settings.
"""

import json
import sys
from pathlib import Path

from pvcg_shared.serving import Listener, prepare_process, serve_app
from pvcg_supplier.app import create_app
from pvcg_supplier.settings import SupplierSettings


def main(file: Path) -> None:
    prepare_process()
    listener = Listener(port=0)
    fleet = [SupplierSettings.model_validate(entry) for entry in json.loads(file.read_bytes())]
    sockets = [listener.bind() for _ in fleet]
    agents = {s.getsockname()[1]: entry.agent() for s, entry in zip(sockets, fleet, strict=True)}
    serve_app(create_app(lambda request: agents[request.scope["server"][1]]), listener, *sockets)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
