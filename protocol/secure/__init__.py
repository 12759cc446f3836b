"""What the sites and the coordinator must agree on for a secure sum. docs/secure-sums.md explains it."""
