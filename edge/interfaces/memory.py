"""Keeps a model in the store, across restarts."""

import logging
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from edge.runtime.journal import Journal

Model = TypeVar("Model", bound=BaseModel)


def remember(journal: Journal, key: str, value: BaseModel) -> None:
    if journal.store:
        journal.store.remember(key, value.model_dump(mode="json", exclude_none=True))


def recall(journal: Journal, key: str, model: type[Model]) -> Model:
    """A value of another format version is reported, and the model's defaults take its place."""
    if journal.store and (stored := journal.store.recall(key)) is not None:
        try:
            return model.model_validate(stored)
        except ValidationError:
            text = f"the stored {key} are in a format that this release cannot read, and are not used"
            journal.tell(logging.ERROR, text)
    return model()
