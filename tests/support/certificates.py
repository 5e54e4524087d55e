"""Certificates made with OpenSSL, and a Mosquitto that uses them."""

import subprocess

from tests.support.tools import need_tool

_NEW_KEY = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]


def _openssl(*args):
    subprocess.run([need_tool("openssl"), *map(str, args)], check=True, capture_output=True)


def make_ca(folder, name):
    """Every CA has the same subject, so that only its key tells it from another."""
    path = folder / f"{name}.crt"
    _openssl(
        *("req", "-x509", *_NEW_KEY, "-subj", "/CN=Lab CA", "-days", 30),
        *("-keyout", path.with_suffix(".key"), "-out", path),
    )
    return path


def tls_rules(ca, host, days=30):
    """Mosquitto's lines for a new certificate of `host`. With days=-1 it has expired."""
    key, request, certificate = (ca.with_name(f"{host}.{end}") for end in ("key", "csr", "crt"))
    _openssl(
        *("req", *_NEW_KEY, "-subj", f"/CN={host}", "-addext", f"subjectAltName=DNS:{host}"),
        *("-keyout", key, "-out", request),
    )
    _openssl(
        *("x509", "-req", "-in", request, "-copy_extensions", "copy", "-days", days),
        *("-CA", ca, "-CAkey", ca.with_suffix(".key"), "-out", certificate),
    )
    # Started by root, Mosquitto would become a user who cannot read the test's folder.
    return f"user root\ncertfile {certificate}\nkeyfile {key}\n"
