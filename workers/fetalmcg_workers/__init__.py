"""The Celery worker: claim a run, call the library, store the result."""
