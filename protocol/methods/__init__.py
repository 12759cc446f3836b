"""Each method's job, the tasks that it sends to sites, and the summaries that come back."""
