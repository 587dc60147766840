"""Tell the package's own text, which its tests cover, from anybody else's.

It goes by content, since a preset can be edited in place and a copy can be left as it was.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from piriform_drift.definitions.schema import Definition, Part

#: A line for each text: its digest, then its name. Lines are only ever added, so that saved runs
#: of an earlier text keep their precision.
DIGESTS = Path(__file__).with_name("shipped.txt")


def text_digest(part: Part) -> str:
    """Digest a part's text and the units of its parameters, whatever the spacing."""
    text = {
        name: value.split() if isinstance(value, str) else value
        for name, value in part.structure().items()
        if isinstance(value, str | dict)
    }
    return hashlib.sha256(json.dumps(text, sort_keys=True).encode()).hexdigest()[:16]


def is_shipped(part: Part) -> bool:
    return text_digest(part) in _digests()


@cache
def _digests() -> set[str]:
    return {line.split()[0] for line in DIGESTS.read_text().splitlines()}


def parts_in(settings: Any, key: str = "model") -> Iterator[tuple[str, Part]]:
    """Yield every part within checked `settings`, with its key."""
    if isinstance(settings, Part):
        yield key, settings
    elif isinstance(settings, Definition | Mapping):
        for name, value in dict(settings).items():
            yield from parts_in(value, f"{key}.{name}")
