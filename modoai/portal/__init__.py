"""The public web interface of a store: search pages, feeds, e-mail alerts, SRU and OAI-PMH."""
