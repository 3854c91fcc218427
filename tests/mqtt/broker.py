"""A real Mosquitto on loopback, with TLS, and a login and access rules for each party."""

import getpass
import ipaddress
import os
import secrets
import shutil
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from datetime import datetime, timedelta, timezone

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from heatflex.connectors.mqtt_messages import ANY_SITE, FROM_SITE, TO_SITE, WireLimit, topic_filter
from heatflex.site.mqtt import Mqtt


def _rules(site_id, writes, reads, prefix):
    return [
        f"topic {access} {topic_filter(prefix, site_id, kind)}"
        for access, kinds in (("write", writes), ("read", reads))
        for kind in kinds
    ]


def site_rules(site_id, prefix="heatflex"):
    return _rules(site_id, FROM_SITE, (*TO_SITE, WireLimit), prefix)


def operator_rules(site_id=ANY_SITE, prefix="heatflex"):
    return _rules(site_id, (*TO_SITE, WireLimit), FROM_SITE, prefix)


def write_certificate(path):
    """A self-signed certificate for 127.0.0.1, with its key beside it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(timezone.utc)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test broker")])
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=1))
        .add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    path.write_bytes(certificate.public_bytes(pem))
    path.with_suffix(".key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )
    return path


def _program(name):
    if found := shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin"):
        return found
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


class Broker:
    """`logins` gives the access rules by user. A restart forgets every retained message."""

    def __init__(self, folder, logins, limits=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._process = folder, None
        self.passwords = {user: secrets.token_hex(12) for user in logins}
        self.ca_file = write_certificate(folder / "broker.pem")
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        for user, password in self.passwords.items():
            (folder / f"{user}.password").touch(0o600)
            (folder / f"{user}.password").write_text(f"{password}\n")
        (folder / "logins").write_text("".join(f"{u}:{p}\n" for u, p in self.passwords.items()))
        subprocess.run([_program("mosquitto_passwd"), "-U", folder / "logins"], check=True)
        (folder / "rules").write_text(
            "".join("\n".join([f"user {user}", *rules, ""]) for user, rules in logins.items())
        )
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\nset_tcp_nodelay true\n"
            f"certfile {self.ca_file}\nkeyfile {self.ca_file.with_suffix('.key')}\n"
            f"allow_anonymous false\npassword_file {folder}/logins\nacl_file {folder}/rules\n"
            f"{limits}\n"
        )

    def settings(self, user, /, **more):
        known = {
            "url": f"mqtts://127.0.0.1:{self.port}",
            "user": user,
            "password_file": str(self.folder / f"{user}.password"),
            "ca_file": str(self.ca_file),
            "rehearse": True,
        }
        return Mqtt(**known | more)

    def start(self):
        log = self.folder / "mosquitto.log"
        with log.open("w") as output:
            command = [_program("mosquitto"), "-c", self.folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stderr=output)
        while " running" not in log.read_text():
            assert self._process.poll() is None, log.read_text()
            time.sleep(0.01)

    @contextmanager
    def frozen(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def stop(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
