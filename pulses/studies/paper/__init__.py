"""The results of Ansel, Probst, Bertet, Glaser and Sugny (2018), recomputed.

The assumptions are listed in docs/explanation/paper.md.
"""
