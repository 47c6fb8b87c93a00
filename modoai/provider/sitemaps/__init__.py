"""The site as a Sitemap for search engines, and as the lists of ResourceSync."""
