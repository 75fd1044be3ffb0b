"""The AWG's one owner: what may be uploaded, when the outputs come on, and how they are made to go off."""
