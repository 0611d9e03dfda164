"""Settings that an operator gives as environment variables. A wrong one stops the start, and is named."""

import os
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from fetalmcg_deploy.processes import StartupError


def number(name: str, default: float) -> float:
    try:
        if 0 < (value := float(os.environ.get(name) or default)) < 1e7:
            return value
    except ValueError:
        pass
    raise StartupError(f"{name} must be a positive number, such as {default:g}.")


def public_url() -> SplitResult | None:
    if not (given := os.environ.get("FETALMCG_URL")):
        return None
    url = urlsplit(given)
    if url.scheme != "https" or not url.hostname or url.path.strip("/"):
        raise StartupError("FETALMCG_URL must be https:// and a host, with no path. Leave it out for loopback alone.")
    return url


def mail_settings() -> dict[str, Any]:
    if not (given := os.environ.get("FETALMCG_SMTP_URL")):
        return {}
    url, ports = urlsplit(given), {"smtp": 25, "smtp+tls": 587, "smtps": 465}
    if url.scheme not in ports or not url.hostname or not os.environ.get("FETALMCG_MAIL_FROM"):
        raise StartupError(
            "FETALMCG_SMTP_URL must start smtp://, smtp+tls:// or smtps://, and needs FETALMCG_MAIL_FROM."
        )
    return {
        "EMAIL_HOST": url.hostname,
        "EMAIL_PORT": url.port or ports[url.scheme],
        "EMAIL_HOST_USER": unquote(url.username or ""),
        "EMAIL_HOST_PASSWORD": unquote(url.password or ""),
        "EMAIL_USE_TLS": url.scheme == "smtp+tls",
        "EMAIL_USE_SSL": url.scheme == "smtps",
        "EMAIL_TIMEOUT": 10,
        "DEFAULT_FROM_EMAIL": os.environ["FETALMCG_MAIL_FROM"],
    }
