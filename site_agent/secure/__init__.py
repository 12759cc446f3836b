"""The keys, masks and signatures of secure sums. Like `network`, this sees no rows."""
