"""OAI-PMH 2.0 and our extension for index formats, as used by both the provider and the harvester."""
