"""The `[schema_registry]` table: where the schemas of Avro, Protobuf and JSON Schema messages are."""

import base64
import ssl
from importlib.util import find_spec
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, SecretStr, model_validator

from ...core.errors import InputError
from ...ingest.messages.schemas import RegistryClient, Schemas
from .kafka import File
from .secrets import read_secret, tls_context

REGISTRY_FILES = ("password_file", "token_file", "ssl_cafile", "ssl_certfile", "ssl_keyfile")


def _url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.port == 0:
        raise ValueError("expected an address such as https://registry:8081")
    if parts.username is not None:
        raise ValueError("give the login as username and password, so that no log shows it")
    return url


class SchemaRegistrySettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    url: Annotated[str, AfterValidator(_url)]
    username: str | None = None
    password: SecretStr | None = None
    password_file: File | None = None
    token: SecretStr | None = None
    token_file: File | None = None
    ssl_cafile: File | None = None
    ssl_certfile: File | None = None
    ssl_keyfile: File | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        secrets = [
            name for name in ("password", "password_file", "token", "token_file") if getattr(self, name)
        ]
        if len(secrets) > 1:
            raise ValueError(f"give {secrets[0]} or {secrets[1]}, not both")
        if bool(self.username) != any(name.startswith("password") for name in secrets):
            raise ValueError("username and a password go together")
        if (self.ssl_cafile or self.ssl_certfile) and not self.url.startswith("https"):
            raise ValueError("certificates need a url with https")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self

    def schemas(self) -> Schemas:
        """Connects to nothing. Raises `InputError` for a library, secret or certificate that is lacking."""
        if not (find_spec("fastavro") and find_spec("google") and find_spec("google.protobuf")):
            raise InputError("a Schema Registry needs more libraries: pip install 'spcmon[schemas]'")
        self._access()
        return Schemas(RegistryClient(self.url, self._access))

    def _access(self) -> tuple[str | None, ssl.SSLContext | None]:
        """Files are read each time, so a renewed token or certificate is taken up."""
        authorization = None
        if password := read_secret("schema_registry.password", self.password, self.password_file):
            authorization = "Basic " + base64.b64encode(f"{self.username}:{password}".encode()).decode()
        elif token := read_secret("schema_registry.token", self.token, self.token_file):
            if not (token.isascii() and token.isprintable()):
                raise InputError("schema_registry.token: must be one line of ASCII")
            authorization = f"Bearer {token}"
        if not self.url.startswith("https"):
            return authorization, None
        return authorization, tls_context(
            "schema_registry", self.ssl_cafile, self.ssl_certfile, self.ssl_keyfile
        )
