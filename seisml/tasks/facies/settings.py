"""The settings of `task=facies`."""

from dataclasses import dataclass

from seisml.schema import setting
from seisml.stages.classification.settings import ClassificationSettings


@dataclass(frozen=True)
class FaciesSettings(ClassificationSettings):
    inputs: tuple[str, ...] = setting(
        (), "An amplitude volume, or several attribute volumes.", path=True
    )
