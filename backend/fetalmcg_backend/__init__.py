"""Sites, sessions, runs and cohorts in Postgres, and the HTTP API over them."""
