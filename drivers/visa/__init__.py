"""The link to an instrument: VISA, timeouts and SCPI messages."""
