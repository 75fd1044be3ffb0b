"""The results of Ansel, Probst, Bertet, Glaser and Sugny (2018), recomputed. docs/paper.md lists the assumptions."""
