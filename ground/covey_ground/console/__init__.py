"""The operator's way in: a web console, and the HTTP interface that the CLI also uses."""
