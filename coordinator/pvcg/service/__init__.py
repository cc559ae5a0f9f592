"""Stored auctions: parties, running, awards, settlement and statements."""
