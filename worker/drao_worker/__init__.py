"""The worker: it reads a site's data, keeps them, and answers π-prox requests."""
