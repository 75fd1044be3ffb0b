"""Routes whose JSON body is parsed and validated away from the event loop."""

from fastapi.routing import APIRoute


class JsonRoute(APIRoute):
    """Give this as `route_class` to every router that takes a JSON body."""
