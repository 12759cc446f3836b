"""What the coordinator keeps. Every function here blocks, so the service calls them on threads."""
