"""An HTTP proxy that records what passes through it, and fails on request."""

import json
import threading
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

HANG_UP = "hang up"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.bodies.append(json.loads(body))
        self.server.peers.add(self.client_address)
        outcome = self.server.faults.pop(0) if self.server.faults else self.forward(body)
        if outcome == HANG_UP:
            self.close_connection = True
            return
        status, answer = outcome
        self.server.answers.append(answer)
        self.send_response(status)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def forward(self, body):
        with closing(HTTPConnection(self.server.backend)) as connection:
            connection.request("POST", self.path, body)
            response = connection.getresponse()
            return response.status, response.read()


@contextmanager
def proxy_for(daemon):
    """Each of its `faults` is HANG_UP or a status and a body, and takes the place of one answer."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.backend = daemon.url.removeprefix("http://")
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.faults, server.bodies, server.answers, server.peers = [], [], [], set()
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()
