"""Real databases on loopback, and a mock for the answers that they cannot be made to give."""

import gzip
import socket
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import urllib3

from heatflex.site import Site
from heatflex.site.telemetry import Telemetry
from heatflex.telemetry.database import Database
from tests.telemetry.fetched import debian_program

_CONFIG = """
reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{backup_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
{data}
[coordinator]
write-timeout = "10m"
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
{http}
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=30):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it did not happen in time"
        time.sleep(0.05)
    return result


class Server:
    """Can be killed, and started again with its data and its port."""

    def __init__(self, folder, port, command):
        self.folder, self._command = folder, command
        self.url = f"http://127.0.0.1:{port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with (self.folder / "server.log").open("a") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        try:
            wait_for(self._answers, 120)
        except AssertionError:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def settings(self, database="heatflex", **others):
        return Telemetry(url=self.url, database=database, **others)

    def database(self, name="heatflex"):
        return Database(self.settings(name))

    def site(self, database, **keys):
        return Site(telemetry=self.settings(database), **keys)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "server.log").read_text()
        try:
            return urllib3.PoolManager(retries=False).request("GET", f"{self.url}/ping", timeout=2)
        except urllib3.exceptions.HTTPError:
            return False


def influxdb(folder, data="", http=""):
    """`data` and `http` are further lines for those tables of its configuration."""
    folder.mkdir(parents=True, exist_ok=True)
    port, config = free_port(), folder / "influxdb.conf"
    config.write_text(
        _CONFIG.format(folder=folder, port=port, backup_port=free_port(), data=data, http=http)
    )
    return Server(folder, port, [debian_program("influxdb", "influxd"), "-config", config])


def victoria_metrics(folder):
    port, program = free_port(), debian_program("victoria-metrics", "victoria-metrics")
    flags = [f"-httpListenAddr=127.0.0.1:{port}", f"-storageDataPath={folder}/data"]
    return Server(folder, port, [program, *flags, "-retentionPeriod=100y"])


@contextmanager
def mock_server(answer):
    """Yield its address. `answer(request)` gives status, body and, if it likes, headers."""

    class Handler(BaseHTTPRequestHandler):
        def handle_any(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            packed = self.headers.get("Content-Encoding") == "gzip"
            self.body = (gzip.decompress(body) if packed else body).decode()
            address = urlsplit(self.path)
            self.route, self.query = address.path, dict(parse_qsl(address.query))
            status, text, *headers = answer(self)
            self.send_response(status)
            for name, value in {"Content-Type": "application/json", **dict(*headers)}.items():
                self.send_header(name, value)
            self.send_header("Content-Length", str(len(text.encode())))
            self.end_headers()
            self.wfile.write(text.encode())

        do_GET = do_POST = do_PUT = do_DELETE = handle_any  # noqa: N815

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
