"""The few calls of a Schema Registry's REST API that a reader needs."""

import re
import ssl
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from typing import NamedTuple, TypeVar
from uuid import UUID

import msgspec

from ....core.http import NoRedirects

TIMEOUT_SECONDS = 5.0
MAX_ANSWER_BYTES = 16 * 2**20
_NO_SUCH = (40401, 40402, 40403)
"""The registry's own codes for an unknown subject, version and schema."""
_BAD_QUESTION = (400, 404, 405, 422)
"""Statuses that blame the question, if the registry answers others."""
_CONTEXT = re.compile(r":\.[^:]*:")

Answer = TypeVar("Answer")


class SchemaId(NamedTuple):
    id: int | UUID
    subject: str | None = None
    """A number is unique only within a context of the registry, which finds the context by the subject."""


class RegistryDown(OSError):
    """The registry gave no verdict, so the same question must be asked again."""


class SchemaWithheld(RegistryDown):
    """The registry works, but gives no verdict on this schema. A permission may be lacking."""


class _HttpFailure(RegistryDown):
    status: int


class Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str = "AVRO"
    references: list[Reference] | None = None
    id: int | None = None
    subject: str | None = None


class _Failure(msgspec.Struct):
    error_code: int = 0


class RegistryClient:
    """`access` gives the Authorization header and the TLS context. It is asked anew for each call."""

    def __init__(self, url: str, access: Callable[[], tuple[str | None, ssl.SSLContext | None]]) -> None:
        self.url, self._access = url.rstrip("/"), access
        self._known_path = "schemas/ids/1"
        """A question that a working registry answers, if only to say that it has no such schema."""

    def by_id(self, schema: SchemaId) -> Registered | None:
        """None if the registry has no such schema. Raises `RegistryDown`."""
        path = f"schemas/{'ids' if isinstance(schema.id, int) else 'guids'}/{schema.id}"
        in_context = [f"{path}?subject={_quoted(schema.subject)}"] if schema.subject else []
        found = self._first([*in_context, path])
        # Karapace tells a login that may not read a schema that there is none, and lists no subject to it.
        if found is None and self._access()[0] and self._verdict("subjects", list[str]) == []:
            raise SchemaWithheld(f"the Schema Registry at {self.url} shows no subject to this login")
        return found

    def by_reference(self, reference: Reference, parent: Registered) -> Registered | None:
        """A reference is to its parent's context, and holds even after its version was softly deleted."""
        subject = reference.subject
        if (context := _CONTEXT.match(parent.subject or "")) and not _CONTEXT.match(subject):
            subject = context[0] + subject
        path = f"subjects/{_quoted(subject)}/versions/{reference.version}"
        found = self._first([path, f"{path}?deleted=true"])
        if found and found.schema_type == "PROTOBUF" and not is_compiled(found.schema) and found.id:
            return self.by_id(SchemaId(found.id, subject))  # Karapace compiles only by id
        return found

    def _first(self, paths: list[str]) -> Registered | None:
        """With `serialized`, a Protobuf schema comes compiled. The other kinds are as they were."""
        for path in paths:
            if found := self._verdict(path, Registered):
                self._known_path = path
                if found.schema_type != "PROTOBUF":
                    return found
                return self._verdict(f"{path}{'&' if '?' in path else '?'}format=serialized", Registered)
        return None

    def _verdict(self, path: str, kind: type[Answer]) -> Answer | None:
        """Any bytes may look like a schema's name, so a failure is the registry's only if others fail too."""
        try:
            return self._ask(path, kind)
        except _HttpFailure as failure:
            self._check_working()
            if failure.status in _BAD_QUESTION:
                return None
            raise SchemaWithheld(f"{failure} for {path}") from None

    def _check_working(self) -> None:
        try:
            self._ask(self._known_path, Registered)
        except _HttpFailure:  # that schema may itself be withheld
            self._ask("schemas/types", list[str])

    def _ask(self, path: str, kind: type[Answer]) -> Answer | None:
        try:
            authorization, tls = self._access()
            headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
            headers |= {"Authorization": authorization} if authorization else {}
            opener = urllib.request.build_opener(NoRedirects, urllib.request.HTTPSHandler(context=tls))
            with opener.open(
                urllib.request.Request(f"{self.url}/{path}", headers=headers), timeout=TIMEOUT_SECONDS
            ) as answer:
                return msgspec.json.decode(answer.read(MAX_ANSWER_BYTES), type=kind)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404 and _error_code(error) in _NO_SUCH:
                    return None
            cause = "refused the login" if error.code in (401, 403) else f"answered {error.code}"
            failure = _HttpFailure(f"the Schema Registry at {self.url} {cause}")
            failure.status = error.code
            raise failure from None
        except msgspec.MsgspecError:
            cause = "answered with something that is no schema"
        except (OSError, HTTPException, ValueError) as error:
            cause = f"cannot be reached: {getattr(error, 'reason', None) or error}"
        raise RegistryDown(f"the Schema Registry at {self.url} {cause}")


def is_compiled(protobuf: str) -> bool:
    """Whether a Protobuf schema is a descriptor in base64, and not its source."""
    return re.fullmatch(r"[A-Za-z0-9+/]*=*", protobuf) is not None


def _quoted(subject: str) -> str:
    return urllib.parse.quote(subject, safe="")


def _error_code(error: urllib.error.HTTPError) -> int:
    try:
        return msgspec.json.decode(error.read(MAX_ANSWER_BYTES), type=_Failure).error_code
    except (OSError, HTTPException, ValueError):
        return 0
