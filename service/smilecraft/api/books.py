"""Hedges, risk and P&L of a book."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["books"])
