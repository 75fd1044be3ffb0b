"""Why a request is refused, and how that is put in words."""
