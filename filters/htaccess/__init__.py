"""`.htaccess` files, as Apache httpd 2.4 reads them for a GET of a file that exists.

Apache matches bytes, so all text in here is Latin-1, one character to a byte.
"""
