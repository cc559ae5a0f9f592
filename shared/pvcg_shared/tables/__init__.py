"""Reads tables and documents as people save them."""
