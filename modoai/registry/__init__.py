"""A list of repositories that its nodes keep together, with no central server."""
