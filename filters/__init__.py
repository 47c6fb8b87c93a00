"""Decides who may see a file, by its name, by `.htaccess` rules, and by the wrapped app's own answer."""
