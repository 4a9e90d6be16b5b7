"""IQ files in and out."""

from .reader import open_recording
from .recording import Piece, Recording, RecordingWarning
from .tuning import tune
from .writer import RecordingWriter, sigmf_paths

__all__ = ["Piece", "Recording", "RecordingWarning", "RecordingWriter", "open_recording", "sigmf_paths", "tune"]
