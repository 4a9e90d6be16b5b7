"""IQ files in and out."""

from .reader import open_recording
from .recording import Piece, Recording
from .writer import RecordingWriter, sigmf_paths

__all__ = ["Piece", "Recording", "RecordingWriter", "open_recording", "sigmf_paths"]
