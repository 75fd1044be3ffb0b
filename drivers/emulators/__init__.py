"""SCPI servers that stand in for instruments. They share no wire-format code with the drivers."""
