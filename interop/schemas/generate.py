"""Prints schemas as pydantic writes them, each with inputs to accept and to refuse:
python3 schemas/generate.py > ../internal/schema/testdata/python.json
"""
import datetime
import decimal
import enum
import json
from typing import Annotated, Literal, Optional, Union

from pydantic import BaseModel, Field, TypeAdapter


class Colour(enum.Enum):
    RED = "red"


class Job(BaseModel, extra="forbid"):
    name: str = Field(pattern=r"^\w+$", max_length=8)
    colour: Colour = Colour.RED
    due: Optional[datetime.datetime] = None
    tags: set[str] = set()
    size: tuple[int, float] = (0, 0)
    step: float = Field(0, multiple_of=0.1)


class Leaf(BaseModel):
    kind: Literal["leaf"]


class Branch(BaseModel):
    kind: Literal["branch"]
    children: list[Annotated[Union[Leaf, "Branch"], Field(discriminator="kind")]]


CASES = [
    ("model", Job, [{"name": "a", "due": None, "tags": ["a", "b"], "size": [1.0, 2], "step": 0.3}],
     [{"name": "a b"}, {"name": "a", "colour": "blue"}, {"name": "a", "tags": ["a", "a"]}, {"name": "a", "x": 1}]),
    ("recursive union", Branch, [{"kind": "branch", "children": [{"kind": "leaf"}]}],
     [{"kind": "branch", "children": [{"kind": "branch"}]}]),
    ("dict", dict[str, list[int]], [{"a": [1]}], [{"a": ["1"]}]),
    ("decimal", decimal.Decimal, [1.5, "1.5"], [None, "-."]),
]

lines = []
for name, kind, accept, refuse in CASES:
    schema = TypeAdapter(kind).json_schema()
    lines.append(json.dumps({"name": "pydantic " + name, "schema": schema, "accept": accept, "refuse": refuse}))
print("[\n" + ",\n".join(lines) + "\n]")
