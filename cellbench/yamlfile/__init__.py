"""YAML that users write: plain validated data, with a line number for every error."""

from cellbench.yamlfile.document import Document, Section
from cellbench.yamlfile.parsing import MAX_BYTES, MAX_DEPTH, MAX_VALUES, parse_yaml, read_yaml
from cellbench.yamlfile.spelling import Keys

__all__ = [
    "MAX_BYTES",
    "MAX_DEPTH",
    "MAX_VALUES",
    "Document",
    "Keys",
    "Section",
    "parse_yaml",
    "read_yaml",
]
