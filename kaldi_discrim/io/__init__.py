"""Files, pipes, archives and tables, whatever they hold. The formats of what they hold are in `formats`."""
