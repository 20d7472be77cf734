"""The few calls of a Schema Registry's REST API that a reader needs."""

import ssl
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from uuid import UUID

import msgspec

from ....core.http import NoRedirects

TIMEOUT_SECONDS = 5.0
MAX_ANSWER_BYTES = 16 * 2**20
_NO_SUCH = (40401, 40402, 40403)
"""The registry's own codes for an unknown subject, version and schema. Any other 404 is a wrong address."""

SchemaId = int | UUID


class RegistryDown(OSError):
    """The registry gave no verdict, so the same question must be asked again."""


class Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] | None = None


class _Failure(msgspec.Struct):
    error_code: int = 0


class RegistryClient:
    """`access` gives the Authorization header and the TLS context. It is asked anew for each call."""

    def __init__(self, url: str, access: Callable[[], tuple[str | None, ssl.SSLContext | None]]) -> None:
        self.url, self._access = url.rstrip("/"), access

    def by_id(self, schema: SchemaId) -> Registered | None:
        """None if the registry has no such schema. Raises `RegistryDown`."""
        return self._get(f"schemas/{'ids' if isinstance(schema, int) else 'guids'}/{schema}")

    def by_reference(self, reference: Reference) -> Registered | None:
        return self._get(
            f"subjects/{urllib.parse.quote(reference.subject, safe='')}/versions/{reference.version}"
        )

    def _get(self, path: str) -> Registered | None:
        """With `serialized`, a Protobuf schema comes compiled. The other kinds are as they were."""
        found = self._ask(path)
        return self._ask(f"{path}?format=serialized") if found and found.schema_type == "PROTOBUF" else found

    def _ask(self, path: str) -> Registered | None:
        try:
            authorization, tls = self._access()
            headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
            headers |= {"Authorization": authorization} if authorization else {}
            opener = urllib.request.build_opener(NoRedirects, urllib.request.HTTPSHandler(context=tls))
            with opener.open(
                urllib.request.Request(f"{self.url}/{path}", headers=headers), timeout=TIMEOUT_SECONDS
            ) as answer:
                return msgspec.json.decode(answer.read(MAX_ANSWER_BYTES), type=Registered)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404 and _error_code(error) in _NO_SUCH:
                    return None
            cause = "refused the login" if error.code in (401, 403) else f"answered {error.code}"
        except msgspec.MsgspecError:
            cause = "answered with something that is no schema"
        except (OSError, HTTPException, ValueError) as error:
            cause = f"cannot be reached: {getattr(error, 'reason', None) or error}"
        raise RegistryDown(f"the Schema Registry at {self.url} {cause}")


def _error_code(error: urllib.error.HTTPError) -> int:
    try:
        return msgspec.json.decode(error.read(MAX_ANSWER_BYTES), type=_Failure).error_code
    except (OSError, HTTPException, ValueError):
        return 0
