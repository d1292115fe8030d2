"""The pages. They hold no data: their scripts call the public API."""

from smilecraft.web.pages import mount_pages

__all__ = ["mount_pages"]
