"""The `[kafka]` table: where the broker is, how to log in, and which topics spcmon owns."""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from ...core.errors import InputError
from .client_options import check_options
from .secrets import read_secret, tls_context

__all__ = ["KafkaSettings"]

_SERVER = re.compile(r"(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?")
FILES = (
    "sasl_password_file",
    "sasl_oauth_token_file",
    "ssl_cafile",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_password_file",
)
_PASSWORD = ["sasl_password", "sasl_password_file"]


def _joined(value: object) -> object:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _servers(text: str) -> str:
    servers = [server.strip() for server in text.split(",")]
    if not all((found := _SERVER.fullmatch(s)) and 0 < int(found[1] or 1) < 65536 for s in servers):
        raise ValueError("expected host:port, or several with commas between them")
    return ",".join(servers)


def _topic(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError("a topic's name is 1 to 249 letters, digits, dots, dashes and underscores")
    return name


def _path(path: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return path


def _token_url(url: str) -> str:
    parts = urlsplit(url)
    local = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    if not parts.hostname or not (parts.scheme == "https" or local) or parts.username:
        raise ValueError(
            "expected an https:// address without a login in it, as the client's secret goes there"
        )
    return url


File = Annotated[Path, AfterValidator(_path)]
Servers = Annotated[str, BeforeValidator(_joined), AfterValidator(_servers)]
Topic = Annotated[str, AfterValidator(_topic)]


class KafkaSettings(BaseSettings):
    """Made by itself, it fills in what it is not given from `SPCMON_KAFKA__*`."""

    model_config = SettingsConfigDict(
        env_prefix="SPCMON_KAFKA__",
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    bootstrap_servers: Servers = "localhost:9092"
    group_id: str = Field(default="spcmon", min_length=1, max_length=200)
    client_id: str = Field(default="spcmon", min_length=1, max_length=200)
    start: Literal["earliest", "latest"] = "earliest"
    events_topic: Topic = "spcmon.events"
    rejected_topic: Topic = "spcmon.rejected"
    state_topic: Topic = "spcmon.state"
    replication_factor: int | None = Field(default=None, ge=1, le=100)
    checkpoint_seconds: float = Field(default=5, gt=0, le=600)
    session_timeout_seconds: float = Field(default=10, ge=1, le=1800)
    transaction_timeout_seconds: float = Field(default=20, ge=1, le=900)
    max_checkpoint_bytes: int = Field(default=256 * 2**20, ge=16 * 2**10)
    abort_hanging_transactions: bool = True
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM", "GSSAPI"] | None
    ) = None
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    sasl_password_file: File | None = None
    sasl_oauth_token_url: Annotated[str, AfterValidator(_token_url)] | None = None
    sasl_oauth_scope: str | None = None
    sasl_oauth_token_file: File | None = None
    sasl_oauth_extensions: dict[str, str] = {}
    sasl_aws_region: str | None = Field(default=None, pattern="^[a-z0-9-]+$")
    sasl_kerberos_service_name: str = "kafka"
    ssl_cafile: File | None = None
    ssl_certfile: File | None = None
    ssl_keyfile: File | None = None
    ssl_password: SecretStr | None = None
    ssl_password_file: File | None = None
    ssl_check_hostname: bool = True
    ssl_strict: bool = False
    options: Annotated[dict[str, Any], AfterValidator(check_options)] = {}

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if len(self.written_topics) < 3:
            raise ValueError("events_topic, rejected_topic and state_topic must be three different topics")
        for prefix in ("sasl", "ssl"):
            given = [name for name in self._given() if name.startswith(prefix)]
            if given and prefix.upper() not in self.security_protocol:
                raise ValueError(f"{given[0]} has no effect with security_protocol {self.security_protocol}")
            if {f"{prefix}_password", f"{prefix}_password_file"} <= set(given):
                raise ValueError(f"give {prefix}_password or {prefix}_password_file, not both")
        if "SASL" in self.security_protocol:
            self._check_login()
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self

    def _given(self) -> list[str]:
        return [name for name, value in self if value != type(self).model_fields[name].default]

    def _check_login(self) -> None:
        mechanism = self.sasl_mechanism
        if self.sasl_oauth_token_url and self.sasl_oauth_token_file:
            raise ValueError("give sasl_oauth_token_url or sasl_oauth_token_file, not both")
        match mechanism:
            case "OAUTHBEARER" if self.sasl_oauth_token_file:
                needs, takes = [], ["sasl_oauth_token_file", "sasl_oauth_extensions"]
            case "OAUTHBEARER" if self.sasl_oauth_token_url:
                needs = ["sasl_username"]
                takes = ["sasl_oauth_token_url", "sasl_oauth_scope", "sasl_oauth_extensions", *_PASSWORD]
            case "OAUTHBEARER":
                raise ValueError("OAUTHBEARER needs sasl_oauth_token_url or sasl_oauth_token_file")
            case "AWS_MSK_IAM":
                needs, takes = ["sasl_aws_region"], []
            case "GSSAPI":
                needs, takes = [], ["sasl_kerberos_service_name"]
            case _:
                needs, takes = ["sasl_mechanism", "sasl_username"], _PASSWORD
        given = {name for name in self._given() if name.startswith("sasl")}
        if not given >= set(needs):
            raise ValueError(f"{mechanism or self.security_protocol} needs {' and '.join(needs)}")
        if idle := sorted(given - {"sasl_mechanism", *needs, *takes}):
            raise ValueError(f"{idle[0]} has no effect with this {mechanism} login")

    @property
    def written_topics(self) -> set[str]:
        return {self.events_topic, self.rejected_topic, self.state_topic}

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for any kafka-python client. They hold secrets: never print them.

        Files are read on each call, so a new connection takes up a renewed certificate or password.
        Raises `InputError` for one that cannot be used.
        """
        options: dict[str, Any] = {
            "bootstrap_servers": self.bootstrap_servers.split(","),
            "client_id": self.client_id,
            "security_protocol": self.security_protocol,
        }
        if "SSL" in self.security_protocol:
            options["ssl_context"] = self._tls()
        if "SASL" in self.security_protocol:
            options |= self._login()
        return options

    def options_for(self, client_type: type[Any]) -> dict[str, Any]:
        """Those of `[kafka.options]` that a kind of client has."""
        return {name: value for name, value in self.options.items() if name in client_type.DEFAULT_CONFIG}

    def _login(self) -> dict[str, Any]:
        from . import tokens  # it imports the client

        provider: tokens.TokenProvider
        if self.sasl_mechanism == "GSSAPI":
            tokens.require("gssapi", "kerberos", "GSSAPI")
            return {"sasl_mechanism": "GSSAPI", "sasl_kerberos_service_name": self.sasl_kerberos_service_name}
        if self.sasl_aws_region:
            provider = tokens.MskTokens(self.sasl_aws_region)
        elif self.sasl_oauth_token_file:
            provider = tokens.FileTokens(self.sasl_oauth_token_file, self.sasl_oauth_extensions)
        elif not (password := self._secret("sasl_password")):
            raise InputError(f"kafka: {self.security_protocol} needs sasl_password or sasl_password_file")
        elif self.sasl_oauth_token_url:
            client = tokens.OAuthClient(
                self.sasl_oauth_token_url, self.sasl_username or "", password, self.sasl_oauth_scope
            )
            provider = tokens.EndpointTokens(client, self._token_tls, self.sasl_oauth_extensions)
        else:
            login = {"sasl_plain_username": self.sasl_username, "sasl_plain_password": password}
            return {"sasl_mechanism": self.sasl_mechanism, **login}
        return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": provider}

    def _secret(self, name: str) -> str | None:
        """The setting itself, or else its file, or else the systemd credential of its name."""
        given: SecretStr | None = getattr(self, name)
        file: Path | None = getattr(self, f"{name}_file")
        folder = os.environ.get("CREDENTIALS_DIRECTORY")
        if file is None and folder and os.access(Path(folder, name), os.F_OK):
            file = Path(folder, name)
        return read_secret(f"kafka.{name}", given, file)

    def _token_tls(self) -> ssl.SSLContext:
        """The token's endpoint may have a public certificate, or one of the broker's authority."""
        context = tls_context("kafka", self.ssl_cafile, strict=self.ssl_strict)
        context.load_default_certs()
        return context

    def _tls(self) -> ssl.SSLContext:
        password = self._secret("ssl_password") if self.ssl_certfile else None
        context = tls_context(
            "kafka", self.ssl_cafile, self.ssl_certfile, self.ssl_keyfile, password, strict=self.ssl_strict
        )
        context.check_hostname = self.ssl_check_hostname
        return context
