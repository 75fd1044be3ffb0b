"""The AWG as the service sees it: its grid, what may be uploaded, and its one owner."""
