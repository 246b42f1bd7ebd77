"""The frame clock: recordings in, one value for each frame out. No file is read here."""
