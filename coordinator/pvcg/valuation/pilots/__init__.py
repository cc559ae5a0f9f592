"""Valuing from pilots: small random samples of what each supplier holds."""
