"""Avro, Protobuf and JSON Schema messages into plain JSON, through a Schema Registry."""

from .cache import Schemas
from .client import RegistryClient, RegistryDown

__all__ = ["RegistryClient", "RegistryDown", "Schemas"]
