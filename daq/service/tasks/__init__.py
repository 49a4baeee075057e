"""A `Worker`, and the tasks that the service gives it. Results are plain data.

The service imports the tasks to name their functions, so each loads plotting and readers only when it runs.
"""
