"""How this computer proves itself to a broker, and the broker to it or to a station."""

import os
import ssl
import time
from base64 import b64encode
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ivstation.archive.rows import JsonObject
from ivstation.errors import UsageError

TLS_PORT = 8883
SYSTEM_CA = "system"


@dataclass(frozen=True)
class Login:
    """`ca` is a file of trusted certificates, or "system" for this computer's. It turns TLS on."""

    user: str = ""
    password: str = field(default="", repr=False)
    ca: str | Path | None = None

    @classmethod
    def from_environment(cls, ca: str | Path | None = None) -> Self:
        return cls(
            os.environ.get("IVSTATION_BROKER_USER", ""),
            os.environ.get("IVSTATION_BROKER_PASSWORD", ""),
            ca or os.environ.get("IVSTATION_BROKER_CA") or None,
        )

    def tls_context(self, port: int) -> ssl.SSLContext | None:
        """One that checks the chain, the dates and the host name. Port 8883 is never plain."""
        if self.ca == SYSTEM_CA or (self.ca is None and port == TLS_PORT):
            return ssl.create_default_context()
        return None if self.ca is None else trusting(self.ca)


def trusting(ca: str | Path) -> ssl.SSLContext:
    """A context that trusts the certificates in a PEM or DER file, and no others."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        data = Path(ca).read_bytes()
        if b"-----BEGIN" in data:
            data = data.removeprefix(b"\xef\xbb\xbf")
            context.load_verify_locations(cadata=data.decode("ascii", errors="ignore"))
        else:
            context.load_verify_locations(cadata=data)
    except (ssl.SSLError, ValueError):
        raise UsageError(f"{ca} holds no certificate; give the CA's, as PEM or DER") from None
    except OSError as error:
        raise UsageError(f"cannot read the CA certificate {ca}: {error.strerror}") from None
    return context


def tls_settings(ca: str | Path) -> JsonObject:
    """The CA as DER, which every port of MicroPython reads, and a date to start the clock from."""
    if str(ca) == SYSTEM_CA:
        raise UsageError("a station has no store of certificates; give the file of the broker's CA")
    found = trusting(ca).get_ca_certs(binary_form=True)
    if len(found) != 1:
        raise UsageError(
            f"{ca} holds {len(found)} CA certificates; a station takes one, the root of the"
            " broker's certificate"
        )
    return {"broker_ca": b64encode(found[0]).decode(), "deployed_s": int(time.time())}
