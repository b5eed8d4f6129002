"""What every request and WebSocket must pass before the API sees it."""

import re
from itertools import accumulate
from secrets import compare_digest

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tody.web.access import Access

MAX_BODY_BYTES = 128 << 10
MAX_BODY_DEPTH = 16
_MAX_HEAD_BYTES = 32 << 10
_ALL_BUT_BRACKETS = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[^"\[\]{}]+', re.DOTALL)
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-frame-options", b"DENY"),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]
_TOO_LARGE = 413, f"A request may hold {MAX_BODY_BYTES >> 10} KiB. Send less at a time."
_TOO_DEEP = 422, f"A request's lists and objects may be nested {MAX_BODY_DEPTH} deep."


class Guard:
    def __init__(self, app: ASGIApp, access: Access, port: int) -> None:
        self._app, self._access = app, access
        # Browsers share cookies between the ports of one host.
        self._cookie = f"tody-{port}"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)
        refusal = self._find_refusal(request)
        if scope["type"] == "websocket":
            if refusal:
                await send({"type": "websocket.close", "code": 1008})
            else:
                await self._app(scope, receive, send)
            return

        headers = _HEADERS
        if not refusal and self._access.token and scope["path"] == "/":
            cookie = f"{self._cookie}={self._access.token}; Path=/; HttpOnly; SameSite=Strict"
            headers = [*headers, (b"set-cookie", cookie.encode())]

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *headers]
            await send(message)

        first = None if refusal else await _whole_body(receive)
        if first and _depth_of(first.get("body", b"")) > MAX_BODY_DEPTH:
            refusal = _TOO_DEEP
        if refusal or first is None:
            status, detail = refusal or _TOO_LARGE
            await JSONResponse({"detail": detail}, status)(scope, receive, send_with_headers)
            return
        unread = [first]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, receive_again, send_with_headers)

    def _find_refusal(self, request: HTTPConnection) -> tuple[int, str] | None:
        scope, headers = request.scope, request.headers
        head = [scope["raw_path"], scope["query_string"], *(value for _, value in headers.raw)]
        if sum(map(len, head)) > _MAX_HEAD_BYTES:
            return 431, "The request's address or headers are too long."
        host = headers.get("host", "")
        if not self._access.answers_to(host):
            return 403, "Tody does not answer to this name. Use the address that it printed."
        own_origins = (f"http://{host}".lower(), f"https://{host}".lower())
        foreign = any(origin.lower() not in own_origins for origin in headers.getlist("origin"))
        # Images and scripts are fetched with no Origin. Only a link to the page may be followed.
        if headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            foreign |= (scope["path"], headers.get("sec-fetch-dest")) != ("/", "document")
        if foreign:
            return 403, "Requests from other sites are refused."
        if self._access.token and not self._has_token(request, self._access.token):
            return 401, "The token is missing or wrong. Use the address that Tody printed."
        length = headers.get("content-length", "")
        return _TOO_LARGE if length.isdigit() and int(length) > MAX_BODY_BYTES else None

    def _has_token(self, request: HTTPConnection, token: str) -> bool:
        offers = (
            request.headers.get("authorization", "").partition(" ")[2],
            request.query_params.get("token", ""),
            request.cookies.get(self._cookie, ""),
        )
        return any(compare_digest(offer.encode(), token.encode()) for offer in offers)


def _depth_of(json: bytes) -> int:
    brackets = _ALL_BUT_BRACKETS.sub(b"", json)
    return max(accumulate(1 if each in b"[{" else -1 for each in brackets), default=0)


async def _whole_body(receive: Receive) -> Message | None:
    """The request as one message, or None if it is too large."""
    body = b""
    while (message := await receive())["type"] == "http.request":
        body += message.get("body", b"")
        if len(body) > MAX_BODY_BYTES:
            return None
        if not message.get("more_body"):
            return {"type": "http.request", "body": body}
    return message
