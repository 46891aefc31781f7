"""Metadata: XML without entities or namespaces, and the numbers in it."""

import math
from xml.etree import ElementTree

from classy_core.scene.rasters.places import damaged


class _Builder(ElementTree.TreeBuilder):
    def doctype(self, *declaration: str) -> None:
        raise ValueError("it declares a document type")


def parse_xml(data: bytes, name: object) -> ElementTree.Element:
    try:
        root = ElementTree.fromstring(data.strip(b"\0 \r\n\t"), ElementTree.XMLParser(target=_Builder()))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise damaged(name, error) from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def finite_number(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) else None
