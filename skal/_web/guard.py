"""Keeping everyone but the user out, as Jupyter does."""

import hmac
import secrets
from typing import Any
from urllib.parse import quote, urlencode

from flask import Flask, abort, redirect, request, session
from flask.sessions import SecureCookieSessionInterface
from werkzeug import Response

_HOSTS = ["127.0.0.1", "localhost"]
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # With none at all, browsers send "Origin: null".
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "private, no-cache",
}


class _CookieSessions(SecureCookieSessionInterface):
    """Lets Back show the answer to a form, which a browser drops if it varies with the cookie."""

    def save_session(self, app: Flask, session: Any, response: Response) -> None:
        super().save_session(app, session, response)  # type: ignore[arg-type]
        if request.method == "POST":
            response.headers.remove("Vary")


class Guard:
    """Checks each request's Host, Origin and cookie, and a form's `csrf` token."""

    def __init__(self) -> None:
        self.token, self.csrf = secrets.token_hex(24), secrets.token_hex(24)
        self._tickets: set[str] = set()

    def new_ticket(self) -> str:
        """Return a token that lets one browser in, once."""
        self._tickets.add(ticket := secrets.token_hex(24))
        return ticket

    def protect(self, app: Flask, port: int) -> None:
        """Make this the first thing that `app` does with a request, and the last."""
        app.config.update(
            SECRET_KEY=secrets.token_bytes(32),
            # Cookies know no ports, and two servers must not overwrite each other's.
            SESSION_COOKIE_NAME=f"skal-{port}",
            SESSION_COOKIE_SAMESITE="Lax",
        )
        app.session_interface = _CookieSessions()
        app.jinja_env.globals["csrf"] = self.csrf
        app.before_request(self._check)
        app.after_request(_with_headers)

    def _check(self) -> Response | None:
        # Any port, so that a tunnel works. Another name may have been rebound to this address.
        if request.host.partition(":")[0] not in _HOSTS:
            abort(403, "This page answers only at 127.0.0.1 and localhost.")
        if request.origin not in (None, f"http://{request.host}"):
            abort(403, "This page takes no requests from other pages.")
        if request.endpoint in ("static", "shared_style"):
            return None
        if (token := request.args.get("token")) and self._accepts(token):
            session["admitted"] = True
        if not session.get("admitted"):
            abort(403, "Open the address that skal printed when it started. It holds the key.")
        if request.method in ("GET", "HEAD"):
            return _without_token() if token else None
        if not _equal(request.form.get("csrf", ""), self.csrf):
            abort(403, "This form is from before skal was started. Go back, and reload the page.")
        return None

    def _accepts(self, token: str) -> bool:
        try:
            self._tickets.remove(token)
        except KeyError:
            return _equal(token, self.token)
        return True


def _equal(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _without_token() -> Response:
    """Keep the token out of the address bar, and so out of bookmarks and screenshots."""
    query = urlencode([pair for pair in request.args.items(multi=True) if pair[0] != "token"])
    return redirect(quote(request.path) + f"?{query}" * bool(query))


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response
