"""Certificates and login, against a server on loopback that demands both."""

import asyncio
import logging
import re
import socket
import subprocess
from pathlib import Path

import pytest
from asyncua import Server, ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.uaprocessor import UaProcessor
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from heatflex.connectors.opcua_client import OpcUaPlant
from heatflex.errors import InputError
from heatflex.secrets import read_password
from heatflex.site import Site, change_site
from heatflex.site.connections import PASSWORD_VARIABLE, OpcUa
from tests.connectors.served_twin import served_twin

PASSWORD = "schwer zu räten #7"
POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")


def make_identity(folder, name, days=30):
    key = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{name}")]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, [], days)
    (folder / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(Encoding.PEM))
    (folder / f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (folder / f"{name}.pem").chmod(0o600)


class OneUser:
    def __init__(self, certificate):
        self.certificate = certificate

    def get_user(self, iserver, username=None, password=None, certificate=None):
        is_known = (username, password, certificate) == ("heatflex", PASSWORD, self.certificate)
        return User(role=UserRole.User) if is_known else None


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder, twin = tmp_path_factory.mktemp("keys"), served_twin()
    for name, days in {"plc": 30, "ours": 30, "other": 30, "old": 0}.items():
        make_identity(folder, name, days)
    for name, text in {"password": PASSWORD + "\r\n", "wrong": "guessed", "open": "x"}.items():
        (folder / name).write_text(text, encoding="utf-8")
        (folder / name).chmod(0o644 if name == "open" else 0o600)

    async def serve():
        server = Server(user_manager=OneUser((folder / "ours.der").read_bytes()))
        await server.init()
        server.disable_clock()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await server.load_certificate(folder / "plc.der")
        await server.load_private_key(folder / "plc.pem")
        kinds = [ua.SecurityPolicyType[f"{name}_SignAndEncrypt"] for name in POLICIES]
        server.set_security_policy(kinds)
        server.set_identity_tokens([ua.UserNameIdentityToken])
        node = await server.nodes.objects.add_variable("ns=2;s=speed_setpoint_pct", "2:speed", 0.0)
        await node.set_writable()
        await server.start()
        return server

    server = twin.wait(serve())

    def set_and_read(**changes):
        files = {"certificate_file": "ours.crt", "private_key_file": "ours.pem"}
        files |= {"server_certificate_file": "plc.der", "password_file": "password"}
        given = {"user": "heatflex", "timeout_s": 10, **files, **changes}
        given |= {key: given[key] and str(folder / given[key]) for key in files}
        plant = OpcUaPlant(OpcUa(url=f"opc.tcp://127.0.0.1:{server.bserver.port}", **given), 6)
        try:
            twin.wait(plant.write({"speed_setpoint_pct": 35}))
            return twin.wait(plant.read())["speed_setpoint_pct"]
        finally:
            twin.wait(plant.close())

    yield set_and_read
    twin.wait(server.stop())


@pytest.mark.parametrize("policy", POLICIES)
def test_a_signed_and_encrypted_session_with_a_login_reads_and_writes(secured, policy, caplog):
    caplog.set_level(logging.INFO, "asyncua.client")
    assert secured(security_policy=policy) == (35, "good")
    assert PASSWORD not in caplog.text


def test_a_slow_plc_has_the_timeout_for_each_step_of_the_handshake(secured, monkeypatch):
    process, slow_steps = UaProcessor.process, [0.6] * 4

    async def slowly(*arguments):
        await asyncio.sleep(slow_steps.pop() if slow_steps else 0)
        return await process(*arguments)

    monkeypatch.setattr(UaProcessor, "process", slowly)
    assert secured(timeout_s=2) == (35, "good")


def test_the_documented_recipe_makes_a_certificate_that_is_no_authority(tmp_path):
    page = (Path(__file__).parents[2] / "docs/plc.md").read_text("utf-8")
    subprocess.run(["sh", "-ec", re.search("openssl req[^`]*", page)[0]], cwd=tmp_path, check=True)
    made = x509.load_pem_x509_certificate((tmp_path / "heatflex.crt").read_bytes())
    assert not made.extensions.get_extension_for_class(x509.BasicConstraints).value.ca


def test_the_password_may_come_from_the_environment(secured, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    assert secured(password_file="") == (35, "good")


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"password_file": "wrong"}, "opcua.user and its password"),
        ({"user": "", "password_file": ""}, "opcua.user and its password"),
        ({"password_file": "open"}, "chmod 600"),
        ({"password_file": ""}, PASSWORD_VARIABLE),
        ({"server_certificate_file": "other.der", "timeout_s": 1}, "server_certificate_file"),
        ({"server_certificate_file": "old.der"}, "expired on"),
        ({"certificate_file": "ours.pem"}, "is no certificate"),
        ({"certificate_file": "absent"}, "Correct opcua.certificate_file"),
        ({"private_key_file": "other.pem"}, "is not the key of"),
        ({"private_key_file": "password"}, "is no RSA key"),
        ({"certificate_file": "", "private_key_file": "", "server_certificate_file": ""}, "certif"),
    ],
)
def test_a_refusal_names_its_cure_and_no_secret(secured, changes, cure, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with pytest.raises(ConnectionError, match=cure) as refusal:
        secured(**changes)
    assert PASSWORD not in str(refusal.value)
    assert "guessed" not in str(refusal.value)


@pytest.mark.parametrize("host", ["plc.invalid", "192.0.2.1", "[2001:db8::1]", "localhost.invalid"])
def test_beyond_loopback_the_settings_themselves_refuse_an_unsecured_connection(host, monkeypatch):
    for name in ("socket", "getaddrinfo"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("it used the network"))
    url = {"opcua.url": f"opc.tcp://{host}"}
    with pytest.raises(InputError, match="would not be encrypted"):
        change_site(Site(), url | {"opcua.user": "heatflex"})
    with pytest.raises(InputError, match="needs private_key_file and server_certificate_file"):
        change_site(Site(), url | {"opcua.certificate_file": "ours.der"})
    assert change_site(Site(), url | {"opcua.allow_unsecured": True}).opcua.url.endswith(":4840")


@pytest.mark.parametrize(
    "change", [{"opcua.url": "opc.tcp://me:hunter2@127.0.0.1"}, {"opcua.password": "hunter2"}]
)
def test_a_password_in_the_site_file_is_refused_and_not_repeated(change):
    with pytest.raises(InputError) as refusal:
        change_site(Site(), change)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_reads_the_same_however_an_editor_saved_it(tmp_path, encoding):
    path = tmp_path / "password"
    path.write_bytes(f"{PASSWORD}\r\n".encode(encoding))
    path.chmod(0o600)
    assert read_password(str(path), "key", "VARIABLE") == PASSWORD
