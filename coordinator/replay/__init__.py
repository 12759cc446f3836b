"""Run a plan again on its stored messages, whichever release or machine made them."""
