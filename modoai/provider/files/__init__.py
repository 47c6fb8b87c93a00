"""The site's files, on the local disk or on remote storage."""
