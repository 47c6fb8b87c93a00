"""Tells search engines by IndexNow which URLs of a site have changed."""
