"""The sweep engine, the store, the reports and the command line."""
