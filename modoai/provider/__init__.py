"""The middleware: from the files on a disk to the records that a caller may see."""
