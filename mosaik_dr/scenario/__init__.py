"""The scenario file: the settings of every part gathered, checked, and built into a case."""
