"""From a sequence to the program that an AWG plays."""
