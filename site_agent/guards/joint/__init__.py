"""The policy, applied to a total over several sites. `review` is where a reader starts."""
