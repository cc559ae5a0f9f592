"""Tables, migrations and queries. Documents arrive and leave as JSON text."""
