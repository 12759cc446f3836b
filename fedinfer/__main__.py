"""`python -m fedinfer`."""

from fedinfer._cli.app import main

main()
