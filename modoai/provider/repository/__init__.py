"""The site as an OAI-PMH repository, as one caller sees it."""
