"""Opening an OPC-UA session: certificates, login, and what to do when the server refuses."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from datetime import datetime, timezone

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from heatflex.errors import InputError
from heatflex.secrets import read_password, read_small_file
from heatflex.site.connections import PASSWORD_VARIABLE, OpcUa

SESSION_LIFE_S = 60
"""A PLC has few sessions, so one that a lost connection leaves behind has to lapse soon."""

_HANDSHAKE_STEPS = 5
"""Socket, greeting, channel, session and login. A small PLC is slow to sign the last three."""

_PEM = b"-----BEGIN"
_LOGIN = "Check opcua.user and its password"
_TRUST = "Have the server trust opcua.certificate_file"
_CURES = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadCertificateUntrusted": _TRUST,
    "BadSecurityChecksFailed": _TRUST,
    "BadSecurityPolicyRejected": "Set opcua.security_policy to one that the server offers",
    "No matching endpoints": "Give the certificates and the opcua.security_policy that it wants",
    "certificate mismatch": "Its certificate is not the one in opcua.server_certificate_file",
}
# A server that cannot decrypt our greeting may simply hang up or stay silent.
_SECURED_CURE = (
    "If it runs, check opcua.server_certificate_file and opcua.security_policy, "
    "and that it trusts opcua.certificate_file"
)


async def connect(settings: OpcUa) -> Client:
    """A client with an open session. Every failure is a ConnectionError that names its cure."""
    client = Client(settings.url, timeout=settings.timeout_s, watchdog_intervall=3600)
    client.name = client.description = "heatflex"
    client.session_timeout = 1000 * SESSION_LIFE_S
    try:
        # Read anew each time, so that a renewed certificate or password needs no restart.
        _secure(client, settings)
    except InputError as error:
        raise ConnectionError(str(error)) from None
    try:
        # asyncua allows each step `timeout_s`, so a silent server still costs only one.
        await asyncio.wait_for(client.connect(), _HANDSHAKE_STEPS * settings.timeout_s)
    except BaseException as error:
        with suppress(Exception):
            client.disconnect_socket()
        if isinstance(error, Exception):  # asyncua raises plain Exception too.
            raise ConnectionError(_explain(error, settings)) from None
        raise
    return client


def describe(error: Exception, settings: OpcUa) -> str:
    return f"{settings.url}: {str(error) or f'no answer within {settings.timeout_s:g} s'}"


def _explain(error: Exception, settings: OpcUa) -> str:
    cause = describe(error, settings).rstrip(".")
    cure = "Check opcua.url, and that the server runs"
    if settings.is_secured and not isinstance(error, ConnectionRefusedError):
        cure = _SECURED_CURE
    return f"{cause}. {next((text for sign, text in _CURES.items() if sign in cause), cure)}."


def _secure(client: Client, settings: OpcUa) -> None:
    if settings.user:
        client.set_user(settings.user)
        password = read_password(settings.password_file, "opcua.password_file", PASSWORD_VARIABLE)
        client.set_password(password)
    if not settings.is_secured:
        return
    ours = _certificate(settings.certificate_file, "opcua.certificate_file")
    theirs = _certificate(settings.server_certificate_file, "opcua.server_certificate_file")
    key = _private_key(settings.private_key_file, ours)
    client.application_uri = _application_uri(ours, settings.certificate_file)
    policy = getattr(security_policies, f"SecurityPolicy{settings.security_policy}", None)
    if policy is None:
        raise InputError(f"This asyncua lacks {settings.security_policy}. Choose Basic256Sha256.")
    # Only the holder of the trusted certificate's key can open this channel.
    client.security_policy = policy(theirs, ours, key, ua.MessageSecurityMode.SignAndEncrypt)
    client.uaclient.set_security(client.security_policy)


def _certificate(file: str, key: str) -> x509.Certificate:
    data = read_small_file(file, key, private=False)
    load = x509.load_pem_x509_certificate if _PEM in data else x509.load_der_x509_certificate
    try:
        certificate = load(data)
    except ValueError:
        raise InputError(f"{file}: is no certificate in PEM or DER. Correct {key}.") from None
    # The first name came with cryptography 42; VOLTTRON 9 pins an older one.
    end = getattr(certificate, "not_valid_after_utc", None) or certificate.not_valid_after
    if end.replace(tzinfo=timezone.utc) < datetime.now(timezone.utc):
        raise InputError(f"{file}: expired on {end:%Y-%m-%d}. Renew it.")
    return certificate


def _private_key(file: str, certificate: x509.Certificate) -> RSAPrivateKey:
    data = read_small_file(file, "opcua.private_key_file", private=True)
    is_pem = _PEM in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, password=None)
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, RSAPrivateKey):
        raise InputError(f"{file}: is no RSA key. Give one in PEM or DER, without a passphrase.")
    if key.public_key().public_numbers() != certificate.public_key().public_numbers():  # type: ignore[union-attr]
        raise InputError(f"{file}: is not the key of opcua.certificate_file. Give that key.")
    return key


def _application_uri(certificate: x509.Certificate, file: str) -> str:
    """Servers refuse a client that calls itself otherwise than its certificate does."""
    with suppress(x509.ExtensionNotFound, IndexError):
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        return names.value.get_values_for_type(x509.UniformResourceIdentifier)[0]
    raise InputError(f"{file}: names no application. Make it with subjectAltName=URI:urn:heatflex.")
