"""`pvcg`, with look-ups of names that stall while a file exists: `slow_names FILE ARGUMENT...`.

Its connections are not kept alive, so that every call needs a look-up.
"""

import socket
import sys
import time
from pathlib import Path
from typing import Any

from pvcg.cli import main
from pvcg.transport.local import Sockets

if __name__ == "__main__":
    flag, look_up = Path(sys.argv.pop(1)), socket.getaddrinfo

    def slowly(host: str, *arguments: Any, **options: Any) -> Any:
        while host == "localhost" and flag.exists():
            time.sleep(0.05)
        return look_up(host, *arguments, **options)

    socket.getaddrinfo, Sockets.may_keep_another = slowly, False
    main()
