"""Who may see a file: hidden names, `.htaccess`, and the wrapped app's own answer."""
