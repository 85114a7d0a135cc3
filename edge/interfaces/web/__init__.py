"""The page and the REST API. Only a site with `web` imports this."""
