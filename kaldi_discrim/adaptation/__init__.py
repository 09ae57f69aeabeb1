"""`adapt`: fits a model that exists to a little speech from a new voice, room or microphone."""
