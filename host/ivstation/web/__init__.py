"""The dashboard's server and its JSON API."""

from ivstation.web.server import HTTP_HOST, HTTP_PORT, WebServer

__all__ = ["HTTP_HOST", "HTTP_PORT", "WebServer"]
