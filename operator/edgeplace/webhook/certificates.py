"""A certificate authority, which replicas share, and the certificate that each issues itself from it."""

import base64
import ssl
import tempfile
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from edgeplace.snapshot.base import Json
from edgeplace.webhook.address import as_ip

LIFETIME = 365 * 86400.0
RENEW_BEFORE = LIFETIME / 3
"""So the API server's clock may be this far ahead of the operator's."""

_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
"""An API server whose clock is behind, by however much, must not find a certificate too new."""
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey = field(compare=False, repr=False)

    @classmethod
    def generate(cls, now: float) -> Self:
        key = ec.generate_private_key(ec.SECP256R1())
        # Two are trusted during a rotation, and some clients tell them apart only by name.
        name = _name(f"edgeplace webhook authority {x509.random_serial_number() % 2**32:08x}")
        signs_certificates = x509.KeyUsage(False, False, False, False, False, True, False, False, False)
        certificate = (
            _builder(name, name, key, datetime.fromtimestamp(now + LIFETIME, UTC))
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates, critical=True)
            .sign(key, hashes.SHA256())
        )
        return cls(certificate, key)

    @classmethod
    def from_secret(cls, secret: Json) -> Self | None:
        """None if it is empty, or holds anything but an authority and its key."""
        data = secret.get("data") or {}
        try:
            certificate = x509.load_pem_x509_certificate(base64.b64decode(data["ca.crt"]))
            key = serialization.load_pem_private_key(base64.b64decode(data["ca.key"]), None)
            signs = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
            paired = key.public_key() == certificate.public_key()
        except (KeyError, ValueError, TypeError, UnsupportedAlgorithm, x509.ExtensionNotFound):
            return None
        usable = signs and paired
        return cls(certificate, key) if usable and isinstance(key, ec.EllipticCurvePrivateKey) else None

    @property
    def secret_data(self) -> dict[str, str]:
        files = {"ca.crt": self.pem, "ca.key": _key_pem(self.key)}
        return {name: base64.b64encode(content).decode() for name, content in files.items()}

    @cached_property
    def pem(self) -> bytes:
        return self.certificate.public_bytes(_PEM)

    @property
    def expires(self) -> float:
        return self.certificate.not_valid_after_utc.timestamp()

    def is_due(self, now: float) -> bool:
        return now > self.expires - RENEW_BEFORE

    def server_context(self, server_name: str) -> ssl.SSLContext:
        """With a new certificate that lasts as long as the authority, whatever this replica's clock says."""
        key = ec.generate_private_key(ec.SECP256R1())
        subject = x509.IPAddress(ip) if (ip := as_ip(server_name)) else x509.DNSName(server_name)
        issuer = self.certificate
        certificate = (
            _builder(_name("edgeplace webhook"), issuer.subject, key, issuer.not_valid_after_utc)
            .add_extension(x509.SubjectAlternativeName([subject]), critical=False)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), False)
            .sign(self.key, hashes.SHA256())
        )
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.num_tickets = 0  # The API server resumes no sessions.
        with tempfile.NamedTemporaryFile(suffix=".pem") as file:  # `ssl` reads keys only from files.
            file.write(certificate.public_bytes(_PEM) + _key_pem(key))
            file.flush()
            context.load_cert_chain(file.name)
        return context


def last_expiry(bundle: bytes) -> float | None:
    """When the last of a bundle's certificates expires, or None if it holds none."""
    try:
        return max(each.not_valid_after_utc for each in x509.load_pem_x509_certificates(bundle)).timestamp()
    except ValueError:
        return None


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, until: datetime
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(_VALID_FROM)
        .not_valid_after(until)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
