"""The OAI-PMH client: requests, paging, and parsing of responses."""
