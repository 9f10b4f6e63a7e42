"""Decides who may teach the served models, and who may see the text of their memories.

Anyone may have a text translated, from any origin. Teaching changes what everyone gets, and the
memory holds private text, so both are for *trusted* clients. If the server has API keys, those are
the clients with a key. Otherwise they are programs on this machine, and the server's page there.
"""

from __future__ import annotations

import ipaddress
import urllib.parse

from fastapi import Request

from scfgjit.serving.limits import Refusal

# A proxy on this machine would make a request from anywhere look local.
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")
_UNTRUSTED = (
    "is open only to a client with an API key or, on a server without keys, to this machine's "
    "programs and the server's own page at its loopback address"
)


def _is_loopback(host: str | None) -> bool:
    try:
        address = ipaddress.ip_address(host or "")
    except ValueError:
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _is_local(request: Request) -> bool:
    """Return whether a request is from this machine, and not from another site's page."""
    headers = request.headers
    host = headers.get("host", "")
    try:
        # A site whose name has been pointed at this machine still sends that name as the host.
        names_loopback = _is_loopback(urllib.parse.urlsplit(f"//{host}").hostname)
    except ValueError:
        return False
    return (
        names_loopback
        and _is_loopback(request.client.host if request.client else None)
        and not any(name in headers for name in _PROXY_HEADERS)
        # A browser says with each POST which page has made it, and a page cannot change that.
        and headers.get("origin", f"http://{host}") == f"http://{host}"
        and headers.get("sec-fetch-site", "none") in ("none", "same-origin")
    )


def is_trusted(request: Request) -> bool:
    """Return whether a client is trusted. `Service.require_key` must have accepted it."""
    return bool(request.app.state.service.keys) or _is_local(request)


def may_see_memory(request: Request) -> bool:
    """Return whether an answer may quote the pairs of a memory."""
    return bool(request.app.state.service.shows_memory) or is_trusted(request)


def require_reader(request: Request) -> None:
    """Refuse a client that may not see the pairs of a memory."""
    if not may_see_memory(request):
        raise Refusal(f"The translation memory {_UNTRUSTED}", 403)


def require_teacher(request: Request) -> None:
    """Refuse a request to learn or to forget, unless the server learns and trusts the client."""
    if not request.app.state.service.learns:
        raise Refusal("This server does not learn; start it with --learn", 403)
    if not is_trusted(request):
        raise Refusal(f"Teaching {_UNTRUSTED}", 403)
