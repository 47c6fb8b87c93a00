"""OAI-PMH 2.0 for both sides, with the extension for index formats."""
