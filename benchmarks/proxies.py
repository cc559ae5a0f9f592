"""Two small proxies for tests and benchmarks. Run as a script, it serves the HTTP one on a port."""

import contextlib
import select
import socket
import socketserver
import sys
import threading
from typing import Any, Self

COMMIT = b"COMMIT\0"  # as PostgreSQL is sent it


class Proxy(socketserver.ThreadingTCPServer):
    """Relays to `target`, or else to wherever an HTTP CONNECT asks."""

    daemon_threads, block_on_close, request_queue_size = True, False, 128

    def __init__(
        self, target: tuple[str, int] | None = None, address: Any = ("127.0.0.1", 0)
    ) -> None:
        super().__init__(address, _Relay)
        self.target, self.port = target, self.server_address[1]
        self.requests: list[bytes] = []
        self.generation, self.silent = 0, False
        self.losing: bytes | None = None  # a connection is cut before the reply to this message

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def go_silent(self) -> None:
        """Every open connection stays open and says nothing for good, as do new ones until
        `silent` is cleared."""
        self.generation, self.silent = self.generation + 1, True


class _Relay(socketserver.BaseRequestHandler):
    server: Proxy

    def handle(self) -> None:
        born = -1 if self.server.silent else self.server.generation
        with contextlib.suppress(OSError), socket.create_connection(self._target()) as far:
            other, is_doomed = {self.request: far, far: self.request}, False
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                if source is far and is_doomed:
                    return
                losing = self.server.losing
                is_doomed |= source is self.request and bool(losing and losing in data)
                if born == self.server.generation:
                    other[source].sendall(data)

    def _target(self) -> tuple[str, int]:
        if self.server.target:
            return self.server.target
        head = b""
        while not head.endswith(b"\r\n\r\n") and (byte := self.request.recv(1)):
            head += byte
        self.server.requests.append(head)
        host, port = head.split()[1].decode().rsplit(":", 1)
        self.request.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        return host, int(port)


if __name__ == "__main__":
    Proxy(address=("0.0.0.0", int(sys.argv[1]))).serve_forever()
