"""The harvester: from OAI-PMH repositories to a store, and from the store to an index."""
