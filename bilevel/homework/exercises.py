"""The answer keys of the manual's exercises. Their solutions are not installed with the package."""

from collections.abc import Mapping
from types import MappingProxyType

EXERCISES: Mapping[str, str] = MappingProxyType(
    {
        "polygon": "min-f32042916fcaca11",
        "coupling": "min-7ccbc4d46fcaca11",
        "big-m": "number-d0a6aa7100000000",
        "branching": "min-019fd5b41afe629d",
        "integer": "min-c61f8e68381690fb",
        "ties": "max-pessimistic-4d56a5222580a607",
        "bridge-toll": "max-d26fb698bac637a8",
        "duopoly": "max-aa10b9164e4e8a54",
        "water-subsidy": "min-1d7b0d6d1afe629d",
        "checkpoints": "max-7ccbc4d4381690fb",
        "museum": "min-0f500d0b1afe629d",
        "power-bid": "max-f32a33d300000000",
    }
)
"""Each exercise's key, by its name."""
