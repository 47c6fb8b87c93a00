"""The face of a store: pages, feeds, mail, SRU and OAI-PMH."""
