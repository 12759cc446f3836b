"""Plans, their runner, the store and the REST API. Nothing here sees a row."""
