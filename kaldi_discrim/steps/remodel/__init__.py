"""Commands that give a model another structure, and write a directory that training can start from."""
