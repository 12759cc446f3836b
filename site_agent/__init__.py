"""What runs behind a site's firewall.

`network` holds the key and talks to the coordinator. `rows` sees patients, in another process. `guards`
decides what may pass from the second to the first.
"""
