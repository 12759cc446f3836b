"""Where a coordinator is unless the user says otherwise."""

HOST = "127.0.0.1"
PORT = 8470
URL = f"http://{HOST}:{PORT}"
DATABASE = "fedinfer.db"
