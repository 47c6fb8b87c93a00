"""Turns stored records into search documents, and keeps the index up to date with the store."""
