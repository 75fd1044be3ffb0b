"""Routes of the previews."""

from fastapi import APIRouter

router = APIRouter()
