"""A loopback proxy in front of one coordinator, which records the traffic and can lose or double requests."""

import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


class Proxy:
    def __init__(self, target, fault=lambda method, path, body: None):
        """`fault` gives None, "drop" (never delivered), "lose" (delivered, never answered) or "double"."""
        self.traffic, self.fault = [], fault
        self._http = httpx.Client(base_url=target, timeout=60, trust_env=False)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.proxy = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self._http.close()

    def forward(self, method, path, headers, body):
        """The response, or None to cut the connection."""
        self.traffic.append(f"{method} {path} {headers}".encode() + body)
        fault, route, response = self.fault(method, path, body), httpx.URL(path).raw_path.decode(), None
        for _ in range({"drop": 0, "double": 2}.get(fault, 1)):
            response = self._http.request(method, route, headers=headers, content=body)
            self.traffic.append(response.content)
        return None if fault == "lose" else response


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        self.close_connection = True
        with suppress(httpx.HTTPError, OSError, RuntimeError):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = {key: value for key, value in self.headers.items() if key.lower() != "content-length"}
            response = self.server.proxy.forward(self.command, self.path, headers, body)
            if response is not None:
                self.send_response(response.status_code)
                self.send_header("Content-Length", str(len(response.content)))
                self.end_headers()
                self.wfile.write(response.content)
                self.close_connection = False

    do_GET = do_POST = do_PUT = relay

    def handle(self):
        with suppress(OSError):
            super().handle()

    def log_message(self, *_):
        pass
