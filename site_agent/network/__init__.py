"""The agent's own process. It holds the key and dials the coordinator, and never imports `rows`."""
