"""Real nginx on loopback, with the configuration that we ship."""

import re
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.conftest import installed
from tests.servers.certificates import write_certificate
from tests.servers.postgres import free_port
from tests.servers.processes import eventually

SHIPPED = (Path(__file__).resolve().parents[2] / "deploy" / "nginx.conf").read_text()
UNDER_A_PATH = re.sub(r"# ((rewrite|proxy_set_header) .*/fed.*;)", r"\1", SHIPPED)


@contextmanager
def nginx(folder, ports, text=SHIPPED):
    """Its address, in front of two ports. Its certificate is chain.pem in the folder."""
    program = installed(shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin"), "nginx")
    port, upstreams = free_port(), dict(zip((":8470", ":8471"), ports, strict=True))
    write_certificate(folder)
    text = re.sub(r":847[01]\b", lambda found: f":{upstreams[found[0]]}", text)
    text = text.replace("listen 443", f"listen 127.0.0.1:{port}").replace("/etc/fedinfer/tls", str(folder))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = " ".join(f"{kind}_temp_path {folder / kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder / 'pid'}; events {{}}\n"
        f"http {{ access_log off; {scratch}\n{text} }}"
    )

    def is_listening():
        assert process.poll() is None, (folder / "errors").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([program, "-e", folder / "errors", "-c", folder / "nginx.conf"]) as process:
        try:
            eventually(is_listening)
            yield f"https://127.0.0.1:{port}"
        finally:
            process.kill()
