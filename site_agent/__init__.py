"""What runs behind a site's firewall: reading data, policy, and the tasks that see rows."""
