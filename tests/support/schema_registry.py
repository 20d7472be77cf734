"""A stand-in for a Schema Registry's REST API, on loopback: enough for confluent-kafka's serializers.

It answers as confluentinc/schema-registry does in SchemasResource.java and `getSchemaKeyUsingContexts`. With
`karapace`, it answers as Aiven-Open/karapace does in api/controller.py.
"""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit


class Registry(ThreadingHTTPServer):
    """Set `status` to make it fail, and `login` to the Authorization header that it asks for."""

    def __init__(self, tls=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        self.schemas, self.asked = [], []
        self.status = self.login = None
        self.karapace = self.unauthorized = False
        """Karapace shows nothing to a login without permission."""
        self.failing = {}
        """The status for each path that alone fails."""
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that does not trust the certificate hangs up."""

    def register(self, subject, body):
        for known in self.schemas:
            if (known["subject"], known["schema"]) == (subject, body["schema"]):
                return known
        version = 1 + sum(known["subject"] == subject for known in self.schemas)
        names = {
            "subject": subject,
            "version": version,
            "id": len(self.schemas) + 1,
            "guid": str(uuid.uuid4()),
        }
        self.schemas.append({**names, **body})
        return self.schemas[-1]

    def find(self, path, query):
        """None for a path that is no route."""
        schemas = [] if self.unauthorized else self.schemas
        match path:
            case ["schemas", "ids", number]:
                found = [known for known in schemas if str(known["id"]) == number]
                in_subject = [s for s in found if [s["subject"].rpartition(":")[2]] == query.get("subject")]
                return in_subject or [known for known in found if not known["subject"].startswith(":.")]
            case ["schemas", "guids", guid] if not self.karapace:
                return [known for known in schemas if known["guid"] == guid]
            case ["subjects", subject, "versions", version]:
                found = [s for s in schemas if (s["subject"], str(s["version"])) == (subject, version)]
                return [known for known in found if not known.get("deleted") or "deleted" in query]
        return None


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def _answer(self, status, body):
        data = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def _parts(self):
        return [unquote(part) for part in urlsplit(self.path).path.strip("/").split("/")]

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._answer(200, self.server.register(self._parts()[1], body))

    def do_GET(self):
        registry = self.server
        registry.asked.append(self.path)
        path, query = self._parts(), parse_qs(urlsplit(self.path).query)
        compiles = "format" in query and (path[0] == "schemas" or not registry.karapace)
        if registry.status or (registry.login and self.headers["Authorization"] != registry.login):
            self._answer(registry.status or 401, {"error_code": registry.status or 401, "message": "no"})
        elif status := registry.failing.get("/".join(path)):
            self._answer(status, {"error_code": status, "message": "no"})
        elif path == ["schemas", "types"]:
            self._answer(200, ["JSON", "AVRO", "PROTOBUF"])
        elif path == ["subjects"]:
            self._answer(200, [known["subject"] for known in registry.schemas if not registry.unauthorized])
        elif not (found := registry.find(path, query)):
            self._answer(404, {"error_code": 404 if found is None else 40403, "message": "not found"})
        elif found[0].get("schemaType") == "PROTOBUF" and not compiles:
            self._answer(200, {**found[0], "schema": 'syntax = "proto3"; // as text, unless asked otherwise'})
        else:
            self._answer(200, found[0])
