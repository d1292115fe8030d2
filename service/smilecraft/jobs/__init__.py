"""Long work as jobs: blocks on a durable queue in the service's database, and the workers that run them."""
