"""A client of histune, the daemon that estimates row counts for query planners."""

from histune._client import Client, Column, Estimate
from histune._errors import HistuneError
from histune._feedback import FeedbackStream

__all__ = ["Client", "Column", "Estimate", "FeedbackStream", "HistuneError"]
