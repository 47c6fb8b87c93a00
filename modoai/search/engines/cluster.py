"""Parses the address of an OpenSearch index, such as `http://one:9200,http://two:9200/name`."""

import re
from typing import NamedTuple

from modoai.exceptions import UsageError

_NODE = re.compile(r"(https?://(?:[\w.-]+|\[[0-9a-fA-F:]+\])(?::[0-9]{1,5})?)(?:/([a-z0-9][a-z0-9._-]*)?/?)?", re.ASCII)


class Cluster(NamedTuple):
    nodes: tuple[str, ...]
    name: str

    def __str__(self) -> str:
        return f"{','.join(self.nodes)}/{self.name}"

    @classmethod
    def read(cls, text: str) -> "Cluster":
        if "@" in text:
            raise UsageError("the engine's URL has a login in it, which would be stored: use MODOAI_ENGINE_LOGIN")
        found = [match for each in text.split(",") if (match := _NODE.fullmatch(each.strip()))]
        names = {match[2] for match in found if match[2]}
        if len(found) <= text.count(",") or len(names) > 1:
            raise UsageError(f"the engine {text} is not tantivy, whoosh, or a URL such as http://host:9200/name")
        return cls(tuple(match[1] for match in found), names.pop() if names else "modoai")
