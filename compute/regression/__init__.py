"""One site's regression fits and likelihoods. Everything here sees rows."""
