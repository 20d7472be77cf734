"""Tokens for an OAUTHBEARER login. The client asks for one on each connection, and to renew a login."""

import base64
import http.client
import importlib.util
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote_plus, urlencode

import msgspec
from kafka import errors
from kafka.net.sasl.oauth import AbstractTokenProvider

from ...core.errors import InputError
from ...core.http import NoRedirects

TIMEOUT_SECONDS = 5.0
RETRY_SECONDS = 2.0  # every connection of every client asks, so a failure is remembered this long
RENEW_AFTER_SHARE = 0.5  # of a token's life, so that a connection always gets one with time left
MAX_ANSWER_BYTES = 2**20


class NoToken(errors.KafkaError):  # type: ignore[misc]
    """Its message holds no secret."""


def require(module: str, extra: str, mechanism: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"kafka.sasl_mechanism: {mechanism} needs a further package: pip install 'spcmon[{extra}]'"
        )


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, extensions: Mapping[str, str] | None = None) -> None:
        self._extensions = dict(extensions or {})

    def extensions(self) -> dict[str, str]:
        return self._extensions


class FileTokens(TokenProvider):
    """A file that something else renews, such as a Kubernetes service account's token."""

    def __init__(self, path: Path, extensions: Mapping[str, str]) -> None:
        super().__init__(extensions)
        self._path = path
        try:
            self.token()
        except NoToken as error:
            raise InputError(f"kafka.sasl_oauth_token_file: {error.args[0]}") from None

    def token(self) -> str:
        try:
            words = self._path.read_text(encoding="utf-8-sig", errors="replace").split()
        except OSError as error:
            raise NoToken(f"cannot read {self._path}: {error.strerror}") from None
        if len(words) != 1:
            raise NoToken(f"{self._path} must hold one token, and nothing else")
        return words[0]


class MskTokens(TokenProvider):
    """Amazon MSK's IAM login: a request signed with the usual AWS credentials."""

    def __init__(self, region: str) -> None:
        super().__init__()
        require("aws_msk_iam_sasl_signer", "msk", "AWS_MSK_IAM")
        self._region = region

    def token(self) -> str:
        return _CACHE.get(self._region, self._sign)

    def _sign(self) -> tuple[str, float]:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

        try:
            token, expires_ms = MSKAuthTokenProvider.generate_auth_token(self._region)
        except Exception as error:  # without credentials it raises an AttributeError
            raise NoToken(f"no AWS credentials could sign the login ({type(error).__name__})") from None
        # The credentials behind it may expire sooner than it says.
        return token, min(expires_ms / 1000 - time.time(), 120.0)


@dataclass(frozen=True)
class OAuthClient:
    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str | None


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = 120.0


class EndpointTokens(TokenProvider):
    """OAuth's grant of client credentials (RFC 6749, section 4.4)."""

    def __init__(
        self, client: OAuthClient, tls: Callable[[], ssl.SSLContext], extensions: Mapping[str, str]
    ) -> None:
        super().__init__(extensions)
        self._client, self._tls = client, tls

    def token(self) -> str:
        return _CACHE.get(self._client, self._fetch)

    def _fetch(self) -> tuple[str, float]:
        client = self._client
        login = base64.b64encode(f"{quote_plus(client.client_id)}:{quote_plus(client.secret)}".encode())
        form = {"grant_type": "client_credentials", **({"scope": client.scope} if client.scope else {})}
        headers = {"Authorization": f"Basic {login.decode()}", "Accept": "application/json"}
        request = urllib.request.Request(client.url, urlencode(form).encode(), headers)
        proxies = urllib.request.ProxyHandler(None if client.url.startswith("https") else {})
        opener = urllib.request.build_opener(
            proxies, NoRedirects, urllib.request.HTTPSHandler(context=self._tls())
        )
        try:
            with opener.open(request, timeout=TIMEOUT_SECONDS) as response:
                grant = msgspec.json.decode(response.read(MAX_ANSWER_BYTES), type=_Grant, strict=False)
        except urllib.error.HTTPError as error:
            error.close()
            raise NoToken(
                f"{client.url} refused client {client.client_id!r}, with status {error.code}"
            ) from None
        except (OSError, http.client.HTTPException) as error:
            raise NoToken(f"{client.url} gave no token: {error}") from None
        except msgspec.DecodeError:
            raise NoToken(f"{client.url} answered without an access_token") from None
        return grant.access_token, grant.expires_in


@dataclass
class _Cached:
    token: str = ""
    expires_at: float = 0.0
    ask_at: float = 0.0
    failure: str = ""


class _TokenCache:
    """One token for all of the process's clients. While none can be had, the last serves until it expires."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._entries: dict[object, _Cached] = {}

    def get(self, key: object, fetch: Callable[[], tuple[str, float]]) -> str:
        with self._lock:
            entry = self._entries.setdefault(key, _Cached())
            if (now := time.monotonic()) >= entry.ask_at:
                try:
                    entry.token, seconds = fetch()
                    entry.expires_at, entry.ask_at = now + seconds, now + RENEW_AFTER_SHARE * seconds
                    return entry.token
                except NoToken as error:
                    entry.ask_at, entry.failure = time.monotonic() + RETRY_SECONDS, error.args[0]
            if time.monotonic() >= entry.expires_at:
                raise NoToken(entry.failure)
            return entry.token


_CACHE = _TokenCache()
